"""Templates to HTML. Everything that goes into one is escaped."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from babel.dates import format_timedelta
from babel.numbers import format_decimal
from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from pitlamp_services.onsite import confinement
from pitlamp_services.portal import languages


@pass_context
def _moment(context: Context, moment: datetime, zone: str | None = None) -> str:
    """In the zone of the page's place, which it names."""
    place = context.get("place")
    local = moment.astimezone(ZoneInfo(zone or (place.site.zone if place else "UTC")))
    return f"{local:%Y-%m-%d %H:%M:%S %Z}"


@pass_context
def _ago(context: Context, moment: datetime) -> str:
    return format_timedelta(
        moment - datetime.now(UTC),
        add_direction=True,
        locale=languages.formats_of(context["language"]),
    )


@pass_context
def _number(context: Context, number: float, decimals: int = 0) -> str:
    return format_decimal(round(number, decimals), locale=languages.formats_of(context["language"]))


_templates = Environment(
    loader=PackageLoader("pitlamp_services.portal"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters |= {"moment": _moment, "ago": _ago, "number": _number}


def render(request: Request, template: str, **values: object) -> str:
    settings, language = request.app.state.settings, languages.language_of(request)
    visit = getattr(request.state, "visit", None)
    return _templates.get_template(template).render(
        values,
        session=visit and visit.session,
        is_staff=visit is not None and not visit.session.role.is_customer,
        path=request.url.path,
        onsite=getattr(request.state, "onsite", None),
        serves=confinement.serves if settings.onsite else lambda _: True,
        brand=settings.brand_name,
        language=language,
        languages=languages.names(settings.locales),
        _=languages.translator(language, settings.locales),
    )


def page(request: Request, template: str, status: int = 200, **values: object) -> HTMLResponse:
    return HTMLResponse(render(request, template, **values), status)
