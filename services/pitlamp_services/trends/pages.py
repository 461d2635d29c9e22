"""The trend page and the event log."""

from datetime import datetime
from typing import Annotated
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field, model_validator

from pitlamp_services.access.policy import EVERY_ROLE, Feature, allow
from pitlamp_services.database import RowId
from pitlamp_services.portal.places import asset_place
from pitlamp_services.portal.rendering import page
from pitlamp_services.trends import events, points
from pitlamp_services.trends.events import CURSOR, EventKind, Search
from pitlamp_services.trends.periods import in_zone
from pitlamp_services.trends.trend import MOST_LANES
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(include_in_schema=False)


class EventFilter(BaseModel):
    """As the form sends it: with blanks, and with times that name no zone."""

    kind: EventKind | None = None
    point: RowId | None = None
    start: datetime | None = None
    end: datetime | None = None
    before: str | None = Field(None, pattern=CURSOR)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in given.items() if value != ""}

    def at(self, zone: ZoneInfo) -> Search:
        return Search(
            kind=[self.kind] if self.kind else [],
            point=self.point,
            start=self.start and in_zone(self.start, zone),
            # Where the clocks go back, both of the hours that bear the name are meant.
            end=self.end and in_zone(self.end.replace(fold=1), zone),
            before=self.before,
        )


@router.get("/assets/{asset_id}/trends")
@allow(EVERY_ROLE, Feature.TRENDS)
def trends_page(request: Request, visit: SignedIn, asset_id: Id) -> Response:
    with visit.database() as db:
        place = asset_place(db, asset_id)
        offered = points.of_site(db, place.site.id)
    return page(request, "trends.html", place=place, points=offered, most_lanes=MOST_LANES)


@router.get("/assets/{asset_id}/events")
@allow(EVERY_ROLE, Feature.TRENDS)
def events_page(
    request: Request, visit: SignedIn, asset_id: Id, wanted: Annotated[EventFilter, Query()]
) -> Response:
    with visit.database() as db:
        place = asset_place(db, asset_id)
        log = events.search(db, asset_id, wanted.at(place.zone))
        offered = [point for point in points.of_asset(db, asset_id) if point.kind != "analogue"]
    filters = urlencode(wanted.model_dump(mode="json", exclude_none=True, exclude={"before"}))
    return page(
        request, "events.html", place=place, log=log, points=offered, wanted=wanted, filters=filters
    )
