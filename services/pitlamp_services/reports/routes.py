"""Health reports in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from pitlamp_services.access.policy import EVERY_ROLE, Feature, allow
from pitlamp_services.fleet import registry
from pitlamp_services.notify.mail import NOT_SET_UP
from pitlamp_services.portal import languages
from pitlamp_services.refusals import invalid
from pitlamp_services.reports import monthly
from pitlamp_services.reports.days import Days
from pitlamp_services.reports.monthly import Mailing
from pitlamp_services.reports.report import HealthReport, report_on
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(prefix="/api/v1/sites/{site_id}", tags=["reports"])

During = Annotated[Days, Query()]
_PDF = "application/pdf"


class NewMailing(BaseModel):
    language: str | None = Field(None, description="By default, that of this request.")


@router.get("/report")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def read_report(visit: SignedIn, site_id: Id, days: During) -> HealthReport:
    """Days are those of the site's time zone."""
    with visit.database() as db:
        return report_on(db, registry.get_site(db, site_id), days)


@router.get("/report.pdf", response_class=Response, responses={200: {"content": {_PDF: {}}}})
@allow(EVERY_ROLE, Feature.OVERVIEW)
def download_report(request: Request, visit: SignedIn, site_id: Id, days: During) -> Response:
    """In the language of `Accept-Language`."""
    from pitlamp_services.reports import pdf  # reportlab is slow to import

    report = read_report(visit, site_id, days)
    return Response(
        pdf.as_pdf(report, languages.language_of(request), request.app.state.settings),
        media_type=_PDF,
        headers={"Content-Disposition": f'attachment; filename="{pdf.file_name(report)}"'},
    )


@router.get("/report/monthly")
@allow(EVERY_ROLE)
def read_monthly_report(visit: SignedIn, site_id: Id) -> Mailing | None:
    """Your own; null if it is switched off."""
    with visit.database() as db:
        return monthly.mailing_for(db, site_id)


@router.put("/report/monthly", status_code=204)
@allow(EVERY_ROLE, Feature.OVERVIEW)
def switch_monthly_report_on(
    request: Request, visit: SignedIn, site_id: Id, new: NewMailing
) -> None:
    settings = request.app.state.settings
    known = languages.catalogues(settings.locales)
    language = new.language or languages.language_of(request)
    if language not in known:
        raise invalid(f"the languages are {', '.join(known)}")
    if not settings.smtp_host:
        raise invalid(NOT_SET_UP)
    with visit.database() as db:
        monthly.switch_on(db, registry.get_site(db, site_id), language)


@router.delete("/report/monthly", status_code=204)
@allow(EVERY_ROLE)
def switch_monthly_report_off(visit: SignedIn, site_id: Id) -> None:
    with visit.database() as db:
        monthly.switch_off(db, site_id)
