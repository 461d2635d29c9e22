"""An asset's path over a period. Trends say what each speed was, and when it was known."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, Field

from pitlamp.profiles.path import METRES_A_SECOND
from pitlamp.profiles.point import Point
from pitlamp_services.database import Connection
from pitlamp_services.health.profiles import profile_of
from pitlamp_services.historian.readings import Asset
from pitlamp_services.hook_path.reckoning import Axis, reckon
from pitlamp_services.refusals import invalid
from pitlamp_services.trends import points
from pitlamp_services.trends.periods import Moment
from pitlamp_services.trends.trend import Lane, Wanted, trend_of

_MOST_STEPS = 5000

Seconds = Annotated[int, Field(ge=1, le=86400)]


class Period(BaseModel):
    end: Moment | None = Field(None, description="By default, now.")
    seconds: Seconds = 900


class HookPath(BaseModel):
    start: datetime = Field(description="Steps are whole, so the period may be up to two longer.")
    end: datetime
    step_seconds: float
    known_seconds: float = Field(description="For how long all three speeds are known.")
    stretches: list[list[tuple[float, float, float, float]]] = Field(
        description="Seconds since `start`, then x, y and z in metres from the first position. "
        "They are summed from speeds, so they drift. Between two stretches a speed was unknown, "
        "and the movement on that axis is left out."
    )


def path_of(db: Connection, asset: Asset, period: Period) -> HookPath:
    profile = profile_of(db, asset.id)
    if not profile or not profile.path:
        raise invalid("this asset's profile has no `path`, which names its three speeds")
    speeds = profile.path.among(profile.points)
    ids = {point.name: point.id for point in points.of_asset(db, asset.id)}
    logged = [ids[speed.name] for speed in speeds if speed.name in ids]
    trend = trend_of(db, asset, Wanted(point=logged, buckets=_MOST_STEPS, **dict(period)))

    path = HookPath(
        start=trend.first_bucket,
        end=trend.end,
        step_seconds=trend.bucket_seconds,
        known_seconds=0,
        stretches=[],
    )
    if len(logged) == len(speeds):
        reach = (trend.lanes[0].reaches - path.start).total_seconds()
        reckoning = reckon(list(map(_axis, speeds, trend.lanes)), path.step_seconds, reach)
        path.known_seconds = round(reckoning.known_seconds, 3)
        path.stretches = [
            [(round(t, 3), round(x, 3), round(y, 3), round(z, 3)) for t, x, y, z in stretch]
            for stretch in reckoning.stretches
        ]
    return path


def _axis(speed: Point, lane: Lane) -> Axis:
    deadband = float(speed.deadband) if isinstance(speed.deadband, Decimal) else 0
    return Axis(lane.buckets, METRES_A_SECOND[speed.unit], deadband)
