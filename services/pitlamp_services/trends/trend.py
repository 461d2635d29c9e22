"""Several points over one period, in buckets that line up."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field

from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.historian import horizons
from pitlamp_services.historian.readings import Asset
from pitlamp_services.refusals import found, invalid
from pitlamp_services.trends import marks, points
from pitlamp_services.trends.periods import Moment
from pitlamp_services.trends.points import TrendPoint
from pitlamp_services.trends.summaries import LEVELS, floor, summary

MOST_LANES = 12
_MOST_ALARMS = 200
_LONGEST = timedelta(days=3660)
_WIDTHS = [
    *(timedelta(seconds=n) for n in (0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60)),
    *(timedelta(minutes=n) for n in (5, 10, 15, 30)),
    *(timedelta(hours=n) for n in (1, 2, 3, 6, 12, 18)),
    *(timedelta(days=n) for n in (1, 2, 4, 7, 30, 366)),
]


class Wanted(BaseModel):
    point: list[RowId] = Field(
        default_factory=list,
        max_length=MOST_LANES,
        description="Of any asset at the same site. By default, the first few of this one.",
    )
    start: Moment | None = Field(None, description="By default, `seconds` before `end`.")
    end: Moment | None = Field(None, description="By default, now.")
    seconds: Annotated[float, Field(ge=1, le=_LONGEST.total_seconds())] = 3600
    buckets: Annotated[int, Field(ge=10, le=5000, description="About how many, at most.")] = 600


class Bucket(NamedTuple):
    low: float
    high: float
    mean: float
    known: float


class Lane(TrendPoint):
    reaches: datetime = Field(description="Nothing is known from here on.")
    buckets: list[tuple[float, float, float, float] | None] = Field(
        description="Lowest, highest, mean by time, and the share of the time for which the value "
        "is known; null in a gap."
    )


class AlarmMark(BaseModel):
    id: int
    asset: str | None
    code: str
    severity: str
    raised_at: datetime
    cleared_at: datetime | None


class Trend(BaseModel):
    start: datetime
    end: datetime
    first_bucket: datetime = Field(description="Buckets are whole, so it may be before `start`.")
    bucket_seconds: float
    lanes: list[Lane]
    alarms: list[AlarmMark] = Field(description=f"The newest {_MOST_ALARMS} of the lanes' assets.")


def trend_of(db: Connection, asset: Asset, wanted: Wanted) -> Trend:
    end = wanted.end or datetime.now(UTC)
    start = wanted.start or end - timedelta(seconds=wanted.seconds)
    if not timedelta(0) < end - start <= _LONGEST:
        raise invalid("`end` must be after `start`, by ten years at most")
    shown = _points(db, asset, wanted.point)
    asset_ids = {point.asset_id for point in shown}

    width = next(each for each in _WIDTHS if each * wanted.buckets >= end - start)
    if (horizon := horizons.hold(db, *asset_ids)) and start < horizon:
        width = max(width, LEVELS[0])
    first = floor(start, width)
    edges = [first + n * width for n in range(1 - (first - end) // width)]
    lanes = {
        lane.id: lane
        for asset_id in asset_ids
        for lane in _lanes(db, [point for point in shown if point.asset_id == asset_id], edges)
    }
    return Trend(
        start=start,
        end=end,
        first_bucket=first,
        bucket_seconds=width.total_seconds(),
        lanes=[lanes[point.id] for point in shown],
        alarms=_alarms(db, asset, [asset.id, *asset_ids], start, end),
    )


def _points(db: Connection, asset: Asset, point_ids: list[int]) -> list[TrendPoint]:
    if not point_ids:
        own = points.of_asset(db, asset.id)
        return sorted(own, key=lambda point: (not point.unit, point.kind != "analogue"))[:3]
    known = {point.id: point for point in points.chosen(db, asset.site_id, point_ids)}
    return [found(known.get(each), "point at this site") for each in dict.fromkeys(point_ids)]


def _lanes(db: Connection, of_one_asset: list[TrendPoint], edges: list[datetime]) -> list[Lane]:
    asset_id, point_ids = of_one_asset[0].asset_id, [point.id for point in of_one_asset]
    reach = _reach(db, asset_id) or edges[0]
    period = edges[0], max(edges[0], min(edges[-1], reach))
    mark = marks.mark_of(db, asset_id)
    query = summary(db, asset_id, point_ids, period, edges[1] - edges[0], LEVELS, mark)
    rows: dict[int, dict[datetime, Any]] = {each: {} for each in point_ids}
    for row in db.execute(*query, prepare=False, binary=True).fetchall():
        rows[row.point_id][row.time.astimezone(UTC)] = row
    return [
        Lane(**dict(point), reaches=reach, buckets=_filled(rows[point.id], edges, reach))
        for point in of_one_asset
    ]


def _reach(db: Connection, asset_id: int) -> datetime | None:
    """By the edge's clock: as far as its batches are stored, or just past an import's end."""
    reach: datetime | None = one_row(
        db,
        """
        SELECT greatest(
            CASE WHEN current_at IS NOT NULL
            THEN least(current_at, now()) + make_interval(secs => coalesce(clock_error, 0)) END,
            (
                SELECT max((
                    SELECT time FROM samples WHERE point_id = points.id ORDER BY time DESC LIMIT 1
                )) + interval '1 microsecond'
                FROM points WHERE asset_id = assets.id
            )
        ) AS reach
        FROM assets JOIN edges ON edges.id = edge_id WHERE assets.id = %s
        """,
        [asset_id],
    ).reach
    return reach and reach.astimezone(UTC)


def _filled(
    rows: dict[datetime, Any], edges: list[datetime], reach: datetime
) -> list[Bucket | None]:
    """A bucket without a row has the value that held before it."""
    width = edges[1] - edges[0]
    before = rows.get(edges[0] - width)
    held = before.last if before else None
    buckets: list[Bucket | None] = []
    for start in edges[:-1]:
        if row := rows.get(start):
            held = row.last
            buckets.append(_bucket(row, width) if row.covered else None)
        elif held is None or start >= reach:
            buckets.append(None)
        else:
            buckets.append(Bucket(held, held, held, min(1, (reach - start) / width)))
    return buckets


def _bucket(row: Any, width: timedelta) -> Bucket:
    mean = min(max(row.area / row.covered, row.low), row.high)
    return Bucket(row.low, row.high, mean, round(row.covered / width.total_seconds(), 9))


def _alarms(
    db: Connection, asset: Asset, asset_ids: list[int], start: datetime, end: datetime
) -> list[AlarmMark]:
    rows = db.execute(
        """
        SELECT alarms.id, assets.name AS asset, code, severity, raised_at, cleared_at
        FROM alarms LEFT JOIN assets ON assets.id = asset_id
        WHERE site_id = %s AND (asset_id = ANY(%s) OR asset_id IS NULL AND alarms.edge_id = %s)
            AND withdrawn_at IS NULL AND coalesce(cleared_at, 'infinity') >= %s AND raised_at < %s
        ORDER BY raised_at DESC LIMIT %s
        """,
        [asset.site_id, asset_ids, asset.edge_id, start, end, _MOST_ALARMS],
    )
    return [AlarmMark(**row._asdict()) for row in rows]
