"""Templates to HTML. Everything that goes into one is escaped."""

from datetime import UTC, datetime

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined


def _moment(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


_templates = Environment(
    loader=PackageLoader("pitlamp_services.portal"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"moment": _moment}


def render(template: str, **values: object) -> str:
    return _templates.get_template(template).render(values)


def page(request: Request, template: str, status: int = 200, **values: object) -> HTMLResponse:
    visit = getattr(request.state, "visit", None)
    return HTMLResponse(render(template, session=visit and visit.session, **values), status)
