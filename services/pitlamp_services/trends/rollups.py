"""Brings rollups up to date. Workers do this in their sweep."""

import time
from collections import deque
from datetime import UTC, datetime, timedelta

from pitlamp_services.database import Connection, one_row
from pitlamp_services.historian import timescale
from pitlamp_services.trends import marks
from pitlamp_services.trends.summaries import EPOCH, LEVELS, floor, summary

_STEP = timedelta(days=1)
"""How much history one transaction rolls up. The edge's batches wait for it."""

LAG = timedelta(minutes=30)
"""How far behind an asset may be left. Trends read the rest from samples, and each step costs."""


def catch_up(
    db: Connection, for_seconds: float, lag: timedelta = timedelta(0), routine_share: float = 1
) -> bool:
    """True if the time ran out on assets that are far behind. The rest stays for the next call.

    A fleet's assets fall due together. So those that are only a little behind get just a share of
    the time, which spreads them out and leaves the processor to live batches.
    """
    deadline = time.monotonic() + for_seconds
    rows = db.execute(
        """
        SELECT assets.id, edge_id FROM assets LEFT JOIN rollup_marks ON asset_id = assets.id
        JOIN points ON points.asset_id = assets.id JOIN latest_samples ON point_id = points.id
        WHERE coalesce(right_until, '-infinity') < now() - %s
        GROUP BY assets.id, right_until
        HAVING coalesce(right_until, '-infinity') < date_bin(%s, least(max(time), now()), 'epoch')
        ORDER BY right_until NULLS FIRST
        """,
        [lag, LEVELS[0]],
        prepare=False,  # a plan from when the tables were empty would take minutes
    )
    due, routine_seconds = deque(rows), 0.0
    while due:
        asset, began = due.popleft(), time.monotonic()
        if (since := advance(db, asset.edge_id, asset.id)) is None:
            continue
        if datetime.now(UTC) - since < 2 * lag:
            routine_seconds += time.monotonic() - began
        else:
            due.append(asset)
        if routine_seconds > routine_share * for_seconds:
            return False
        if time.monotonic() > deadline:
            return True
    return False


def advance(db: Connection, edge_id: int, asset_id: int) -> datetime | None:
    """One step for one asset, and where it began. None if there is none, or the edge is busy."""
    with db.transaction():
        if not marks.keep_writers_out(db, edge_id):
            return None
        db.execute("SET LOCAL jit = off")
        timescale.allow_large_changes(db)
        mark = floor(marks.mark_of(db, asset_id) or EPOCH, LEVELS[0])
        ahead = one_row(
            db,
            """
            SELECT array_agg(id) AS point_ids, max(latest.time) AS last, min((
                SELECT time FROM samples WHERE point_id = id AND time >= %s ORDER BY time LIMIT 1
            )) AS first
            FROM points JOIN latest_samples AS latest ON point_id = id WHERE asset_id = %s
            """,
            [mark, asset_id],
        )
        if ahead.first is None:
            return None
        until = floor(min(ahead.first + _STEP, ahead.last, datetime.now(UTC)), LEVELS[0])
        if until <= mark:
            return None
        for level in LEVELS:
            _rebuild(db, asset_id, ahead.point_ids, level, floor(mark, level), floor(until, level))
        marks.move_on(db, asset_id, until)
    since: datetime = ahead.first
    return since


def _rebuild(
    db: Connection,
    asset_id: int,
    point_ids: list[int],
    level: timedelta,
    start: datetime,
    end: datetime,
) -> None:
    if start == end:
        return
    finer = [each for each in LEVELS if each < level]
    query = summary(db, asset_id, point_ids, (start, end), level, finer, mark=end)
    values = query.values | {"level": int(level.total_seconds())}
    db.execute(
        "DELETE FROM rollups WHERE point_id = ANY(%(points)s::int[]) AND seconds = %(level)s"
        " AND time >= %(start)s AND time < %(end)s",
        values,
        prepare=False,
    )
    db.execute(
        "INSERT INTO rollups (point_id, time, low, high, area, covered, last, seconds)"
        f" SELECT *, %(level)s FROM ({query.text}) AS summary WHERE time >= %(start)s",
        values,
        prepare=False,
    )
