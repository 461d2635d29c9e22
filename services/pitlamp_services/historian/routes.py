"""Assets, points and samples in the REST API."""

from collections.abc import Generator
from contextlib import closing
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import AwareDatetime, BaseModel, Field

from pitlamp_services.access.policy import EVERY_ROLE, Feature, Scope, allow
from pitlamp_services.audit import log as audit
from pitlamp_services.historian import readings
from pitlamp_services.historian.export import csv_chunks
from pitlamp_services.historian.readings import Asset, Point, Reading
from pitlamp_services.web.dependencies import Id, Ongoing, Page, SignedIn
from pitlamp_services.web.downloads import download, download_slot

router = APIRouter(prefix="/api/v1", tags=["historian"])


class SamplePage(BaseModel):
    samples: list[Reading]
    next_start: datetime | None = Field(description="The `start` of the next page, if any.")


@router.get("/sites/{site_id}/assets")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def list_assets(visit: SignedIn, site_id: Id, page: Page) -> list[Asset]:
    with visit.database() as db:
        return readings.assets_of_site(db, site_id)[page]


@router.get("/assets/{asset_id}/points")
@allow(EVERY_ROLE, Feature.PARAMETERS)
def list_points(visit: SignedIn, asset_id: Id, page: Page) -> list[Point]:
    """Each point with its latest value."""
    with visit.database() as db:
        return readings.points_of(db, [readings.get_asset(db, asset_id)])[page]


@router.get("/points/{point_id}/samples")
@allow(EVERY_ROLE, Feature.TRENDS)
def list_samples(
    visit: SignedIn,
    point_id: Id,
    start: AwareDatetime | None = None,
    end: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> SamplePage:
    """Oldest first, from `start` up to but not including `end`."""
    with visit.database() as db:
        samples = readings.history(db, point_id, start, end, limit + 1)
    next_start = samples.pop().time if len(samples) > limit else None
    return SamplePage(samples=samples, next_start=next_start)


@router.get(
    "/sites/{site_id}/export",
    responses={200: {"content": {"text/csv": {}}}},
    response_class=Response,
)
@allow(EVERY_ROLE, Feature.TRENDS, Scope.EXPORT)
def export_samples(
    visit: SignedIn,
    admission: Ongoing,
    site_id: Id,
    start: AwareDatetime | None = None,
    end: AwareDatetime | None = None,
) -> Response:
    """The site's samples as CSV, in time order."""

    def chunks() -> Generator[str, None, None]:
        with download_slot(visit.session):
            with visit.database() as db:
                audit.record_at_site(db, "export", site_id, start=start, end=end)
            with visit.database() as db, closing(csv_chunks(db, site_id, start, end)) as rows:
                for chunk in rows:
                    admission.check()
                    yield chunk

    return download(chunks(), "text/csv", f"site-{site_id}.csv")
