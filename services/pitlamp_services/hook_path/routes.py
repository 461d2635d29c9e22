"""The hook's path, in the REST API and as a page."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, BeforeValidator

from pitlamp_services.access.policy import EVERY_ROLE, Feature, allow
from pitlamp_services.historian import readings
from pitlamp_services.hook_path import drawing
from pitlamp_services.hook_path.tracing import HookPath, Period, Seconds, path_of
from pitlamp_services.portal.places import asset_place
from pitlamp_services.portal.rendering import page
from pitlamp_services.refusals import found
from pitlamp_services.trends.periods import in_zone
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(tags=["trends"])


class PeriodForm(BaseModel):
    """As the form sends it: the end may be blank, and names no zone."""

    end: Annotated[datetime | None, BeforeValidator(lambda given: given or None)] = None
    seconds: Seconds = 900


@router.get("/api/v1/assets/{asset_id}/path")
@allow(EVERY_ROLE, Feature.TRENDS)
def get_path(visit: SignedIn, asset_id: Id, period: Annotated[Period, Query()]) -> HookPath:
    """Where a crane's hook went, relative to where it was at first."""
    with visit.database() as db:
        return path_of(db, readings.get_asset(db, asset_id), period)


@router.get("/assets/{asset_id}/path", include_in_schema=False)
@allow(EVERY_ROLE, Feature.TRENDS)
def path_page(
    request: Request, visit: SignedIn, asset_id: Id, form: Annotated[PeriodForm, Query()]
) -> Response:
    with visit.database() as db:
        place = asset_place(db, asset_id)
        end = form.end and in_zone(form.end, place.zone)
        hook = path_of(db, found(place.asset, "asset"), Period(end=end, seconds=form.seconds))
    return page(
        request,
        "path.html",
        place=place,
        hook=hook,
        views=drawing.views_of(hook.stretches) if hook.stretches else None,
        width=drawing.WIDTH,
        seconds=form.seconds,
        end=f"{end.astimezone(place.zone):%Y-%m-%dT%H:%M}" if end else "",
    )
