"""Reads the historian back as series, a few hours at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pitlamp.batch import Series
from pitlamp.health.durations import HOUR
from pitlamp.model import ONLINE, About, Quality
from pitlamp.times import Microseconds, from_datetime, to_datetime
from pitlamp_services.database import Connection, one_row

_CHUNK = 6 * HOUR


@dataclass(frozen=True)
class StoredPoint:
    id: int
    asset: str
    name: str
    about: About | None = field(compare=False)


def points_of_edge(db: Connection, edge_id: int) -> list[StoredPoint]:
    rows = db.execute(
        """
        SELECT points.id, assets.name AS asset, points.name, about FROM points
        JOIN assets ON assets.id = asset_id JOIN latest_samples ON point_id = points.id
        WHERE edge_id = %s
        """,
        [edge_id],
    )
    return [
        StoredPoint(row.id, row.asset, row.name, About(**row.about) if row.name == ONLINE else None)
        for row in rows
    ]


def value_at(db: Connection, point_id: int, time: Microseconds) -> float | None:
    query = (
        "SELECT value, quality FROM samples WHERE point_id = %s AND time <= %s"
        " ORDER BY time DESC LIMIT 1"
    )
    row = db.execute(query, [point_id, to_datetime(time)]).fetchone()
    return row.value if row and row.quality == Quality.GOOD else None


def chunks(
    db: Connection, after: Mapping[StoredPoint, Microseconds], until: Microseconds
) -> Iterator[tuple[list[Series], Microseconds]]:
    """Each point's samples after its own time. With each chunk, the time that it reaches to."""
    by_id = {point.id: point for point in after}
    values = {"ids": list(by_id), "after": list(map(to_datetime, after.values()))}
    wanted = """
        FROM unnest(%(ids)s::int[], %(after)s::timestamptz[]) AS wanted (id, after), LATERAL (
            SELECT * FROM samples
            WHERE point_id = id AND time > greatest(after, %(start)s) AND time <= %(end)s
            ORDER BY time {}
        ) AS samples
    """
    start: Microseconds = -1
    while start < until:
        rest = values | {"start": to_datetime(start), "end": to_datetime(until)}
        first = one_row(db, f"SELECT min(time) AS time {wanted.format('LIMIT 1')}", rest).time
        start = min(from_datetime(first) + _CHUNK, until) if first else until
        rows = db.execute(
            "SELECT id, array_agg((extract(epoch FROM time) * 1000000)::bigint"
            " ORDER BY time) AS times,"
            " array_agg(value::float8 ORDER BY time) AS numbers,"
            " array_agg(quality ORDER BY time) AS qualities"
            f" {wanted.format('')} GROUP BY id",
            rest | {"end": to_datetime(start)},
            binary=True,
        )
        yield [_series(by_id[row.id], *row[1:]) for row in rows], start


def _series(
    point: StoredPoint, times: list[int], values: list[float | None], qualities: list[Quality]
) -> Series:
    steps = [time - before for time, before in zip(times, [0, *times], strict=False)]
    return Series(
        asset=point.asset,
        point=point.name,
        about=point.about,
        steps=steps,
        values=values,
        qualities=qualities,
    )
