"""Trends and events in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from pitlamp_services.access.policy import EVERY_ROLE, Feature, Scope, allow
from pitlamp_services.audit import log as audit
from pitlamp_services.historian import readings
from pitlamp_services.trends import events, points
from pitlamp_services.trends.events import EventPage, Search
from pitlamp_services.trends.export import as_csv
from pitlamp_services.trends.points import NamedPoint
from pitlamp_services.trends.trend import Trend, Wanted, trend_of
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(prefix="/api/v1", tags=["trends"])


@router.get("/sites/{site_id}/trend-points")
@allow(EVERY_ROLE, Feature.TRENDS)
def list_trend_points(visit: SignedIn, site_id: Id) -> list[NamedPoint]:
    """What a trend at this site can show."""
    with visit.database() as db:
        return points.of_site(db, site_id)


@router.get("/assets/{asset_id}/trend")
@allow(EVERY_ROLE, Feature.TRENDS)
def get_trend(visit: SignedIn, asset_id: Id, wanted: Annotated[Wanted, Query()]) -> Trend:
    """Points in buckets that line up, with the alarms of the same period."""
    with visit.database() as db:
        return trend_of(db, readings.get_asset(db, asset_id), wanted)


@router.get(
    "/assets/{asset_id}/trend/export",
    responses={200: {"content": {"text/csv": {}}}},
    response_class=Response,
)
@allow(EVERY_ROLE, Feature.TRENDS, Scope.EXPORT)
def export_trend(visit: SignedIn, asset_id: Id, wanted: Annotated[Wanted, Query()]) -> Response:
    """The same buckets as CSV."""
    with visit.database() as db:
        asset = readings.get_asset(db, asset_id)
        trend = trend_of(db, asset, wanted)
        audit.record_at_site(
            db, "export", asset.site_id, asset=asset.name, start=trend.start, end=trend.end
        )
    headers = {"Content-Disposition": f'attachment; filename="trend-{asset_id}.csv"'}
    return Response(as_csv(trend), media_type="text/csv", headers=headers)


@router.get("/assets/{asset_id}/events")
@allow(EVERY_ROLE, Feature.TRENDS)
def list_events(visit: SignedIn, asset_id: Id, wanted: Annotated[Search, Query()]) -> EventPage:
    """Changes of flags, states, settings and presence, writes and alarms. Newest first."""
    with visit.database() as db:
        return events.search(db, asset_id, wanted)
