"""Lists of alarms, and an alarm's own page."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.database import RowId
from pitlamp_services.health import alarms, maintenance
from pitlamp_services.historian import readings
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.places import site_place
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn

router = APIRouter(include_in_schema=False)

_PAGE = 50
_OptionalId = Annotated[RowId | None, Query()]


def _listed(visit: Visit, site_id: int | None, closed: bool, before: int | None) -> dict[str, Any]:
    wanted = alarms.Search(site_id=site_id, open=not closed, before=before, limit=_PAGE + 1)
    with visit.database() as db:
        found = alarms.search(db, wanted)
    older = found[_PAGE - 1].id if found[_PAGE:] else None
    return {
        "alarms": found[:_PAGE],
        "site_id": site_id,
        "closed": closed,
        "before": before,
        "older": older,
    }


@router.get("/alarms")
@allow(EVERY_ROLE)
def alarms_page(
    request: Request, visit: SignedIn, closed: bool = False, before: _OptionalId = None
) -> Response:
    return page(request, "alarms.html", **_listed(visit, None, closed, before))


@router.get("/alarms/live")
@allow(EVERY_ROLE)
def alarms_stream(
    request: Request,
    admission: Ongoing,
    site: _OptionalId = None,
    closed: bool = False,
    before: _OptionalId = None,
) -> Response:
    return live_html(
        admission,
        None,
        lambda visit: render(request, "_alarm_list.html", **_listed(visit, site, closed, before)),
    )


@router.get("/sites/{site_id}/alarms")
@allow(EVERY_ROLE)
def site_alarms_page(
    request: Request, visit: SignedIn, site_id: Id, closed: bool = False, before: _OptionalId = None
) -> Response:
    listed = _listed(visit, site_id, closed, before)
    with visit.database() as db:
        place, assets = site_place(db, site_id), readings.assets_of_site(db, site_id)
        work = [each for each in maintenance.latest_at(db, site_id) if each.is_going_on]
    return page(request, "site_alarms.html", place=place, assets=assets, work=work, **listed)


@router.get("/alarms/{alarm_id}")
@allow(EVERY_ROLE)
def alarm_page(request: Request, visit: SignedIn, alarm_id: Id) -> Response:
    with visit.database() as db:
        alarm, comments = alarms.get(db, alarm_id), alarms.comments_on(db, alarm_id)
        place = site_place(db, alarm.site_id)
    return page(request, "alarm.html", place=place, alarm=alarm, comments=comments)
