"""The health report's page."""

from fastapi import APIRouter, Request, Response

from pitlamp_services.access.policy import EVERY_ROLE, Feature, allow
from pitlamp_services.portal import languages
from pitlamp_services.portal.places import site_place
from pitlamp_services.portal.rendering import page
from pitlamp_services.reports import monthly
from pitlamp_services.reports.report import report_on
from pitlamp_services.reports.routes import During
from pitlamp_services.reports.wording import Wording
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(include_in_schema=False)


@router.get("/sites/{site_id}/report")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def report_page(request: Request, visit: SignedIn, site_id: Id, days: During) -> Response:
    settings = request.app.state.settings
    with visit.database() as db:
        place = site_place(db, site_id)
        report, mailing = report_on(db, place.site, days), monthly.mailing_for(db, site_id)
    return page(
        request,
        "report.html",
        place=place,
        report=report,
        words=Wording(report, languages.language_of(request), settings),
        mailing=mailing,
        can_mail=bool(settings.smtp_host),
    )
