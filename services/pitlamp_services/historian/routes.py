"""Assets, points and samples in the REST API."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import AwareDatetime, BaseModel, Field

from pitlamp_services.fleet import registry
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset, Point, Reading
from pitlamp_services.web.dependencies import Database, Id
from pitlamp_services.web.problems import found

router = APIRouter(prefix="/api/v1", tags=["historian"])


class SamplePage(BaseModel):
    samples: list[Reading]
    next_start: datetime | None = Field(description="The `start` of the next page, if any.")


@router.get("/sites/{site_id}/assets")
def list_assets(pool: Database, site_id: Id) -> list[Asset]:
    with pool.connection() as db:
        site = found(registry.find_site(db, site_id), "site")
        return readings.assets_of_site(db, site.id)


@router.get("/assets/{asset_id}/points")
def list_points(pool: Database, asset_id: Id) -> list[Point]:
    """Each point with its latest value."""
    with pool.connection() as db:
        return readings.points_of(db, [found(readings.find_asset(db, asset_id), "asset")])


@router.get("/points/{point_id}/samples")
def list_samples(
    pool: Database,
    point_id: Id,
    start: AwareDatetime | None = None,
    end: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> SamplePage:
    """Oldest first, from `start` up to but not including `end`."""
    with pool.connection() as db:
        found(readings.point_exists(db, point_id) or None, "point")
        samples = readings.history(db, point_id, start, end, limit + 1)
    next_start = samples.pop().time if len(samples) > limit else None
    return SamplePage(samples=samples, next_start=next_start)
