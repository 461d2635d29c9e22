"""The bus page, and the page of an alarm's frames."""

from fastapi import APIRouter, Request, Response

from pitlamp_services.access.policy import STAFF, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.bus_view.diagnosis import diagnose
from pitlamp_services.health import alarms
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.places import site_place
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn

router = APIRouter(include_in_schema=False)


@router.get("/sites/{site_id}/bus")
@allow(STAFF)
def bus_page(request: Request, visit: SignedIn, site_id: Id) -> Response:
    with visit.database() as db:
        place = site_place(db, site_id)
        return page(request, "bus.html", place=place, buses=diagnose(db, place.site))


@router.get("/sites/{site_id}/bus/live")
@allow(STAFF)
def bus_stream(admission: Ongoing, site_id: Id) -> Response:
    def diagnosis_now(visit: Visit) -> str:
        with visit.database() as db:
            place = site_place(db, site_id)
            buses = diagnose(db, place.site)
        return render(admission.request, "_bus_diagnosis.html", place=place, buses=buses)

    return live_html(admission, site_id, diagnosis_now)


@router.get("/alarms/{alarm_id}/frames")
@allow(STAFF)
def alarm_frames_page(request: Request, visit: SignedIn, alarm_id: Id) -> Response:
    with visit.database() as db:
        alarm = alarms.get(db, alarm_id)
        return page(request, "alarm_frames.html", place=site_place(db, alarm.site_id), alarm=alarm)
