"""The bus view in the REST API, and where edges deliver to the live monitor."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from pitlamp.orders import MONITOR_PATH, LiveExchanges, Watch
from pitlamp_services.access.policy import STAFF, Scope, allow, edges_only
from pitlamp_services.bus_view import alarm_frames, diagnosis, monitor
from pitlamp_services.bus_view.alarm_frames import AlarmFrames
from pitlamp_services.bus_view.diagnosis import EdgeBuses
from pitlamp_services.bus_view.monitor import Monitor
from pitlamp_services.fleet import registry
from pitlamp_services.health import alarms
from pitlamp_services.web.dependencies import Id, SignedIn, Unscoped

router = APIRouter(tags=["bus"])

_PCAP = "application/vnd.tcpdump.pcap"


@router.get("/api/v1/sites/{site_id}/bus")
@allow(STAFF)
def diagnose_buses(visit: SignedIn, site_id: Id) -> list[EdgeBuses]:
    """Each port's and unit's figures for the latest period, and what they point to."""
    with visit.database() as db:
        return diagnosis.diagnose(db, registry.get_site(db, site_id))


@router.post("/api/v1/edges/{edge_id}/monitor")
@allow(STAFF)
def watch_bus(
    visit: SignedIn, edge_id: Id, after: Annotated[int, Query(ge=0, lt=2**63)] = 0
) -> Monitor:
    """Keep the edge sending for 10 seconds more, and get what it has sent."""
    with visit.database() as db:
        return monitor.watch(db, edge_id, after)


@router.post(MONITOR_PATH, tags=["sync"])
@edges_only
def deliver_live_exchanges(request: Request, pool: Unscoped, live: LiveExchanges) -> Watch:
    with pool.connection() as db:
        return Watch(is_watched=monitor.take(db, request.state.edge_id, live))


@router.post("/api/v1/alarms/{alarm_id}/frames", status_code=202)
@allow(STAFF, scope=Scope.EXPORT)
def order_alarm_frames(visit: SignedIn, alarm_id: Id) -> AlarmFrames:
    """Have the edge decode its archive for 30 seconds on either side of the alarm's beginning."""
    with visit.database() as db:
        return alarm_frames.order(db, alarms.get(db, alarm_id))


@router.get("/api/v1/alarms/{alarm_id}/frames")
@allow(STAFF)
def read_alarm_frames(visit: SignedIn, alarm_id: Id) -> AlarmFrames:
    with visit.database() as db:
        return alarm_frames.read(db, alarms.get(db, alarm_id))


@router.get(
    "/api/v1/alarms/{alarm_id}/frames.pcap",
    responses={200: {"content": {_PCAP: {}}}},
    response_class=Response,
)
@allow(STAFF, scope=Scope.EXPORT)
def download_alarm_frames(visit: SignedIn, alarm_id: Id) -> Response:
    """Until they are here, the answer is 409 `not_fetched`."""
    with visit.database() as db:
        pcap = alarm_frames.pcap_of(db, alarms.get(db, alarm_id))
    disposition = f'attachment; filename="alarm-{alarm_id}.pcap"'
    return Response(pcap, media_type=_PCAP, headers={"Content-Disposition": disposition})
