"""Replaces one source's samples in some periods. What history says outside them stays the same.

A value holds until the next sample, so that takes care at both ends of a period: a value from
before it must not run on into it, and the new values must not run on beyond it.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from pitlamp.batch import Series
from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, WRITE_PREFIX, Quality
from pitlamp.times import to_iso
from pitlamp_services.database import Connection
from pitlamp_services.historian import horizons, timescale, writing
from pitlamp_services.trends import marks

_Period = tuple[datetime, datetime]

_LAST_BEFORE = (
    "SELECT * FROM samples WHERE point_id = affected.id AND time < {} ORDER BY time DESC LIMIT 1"
)


class Replaced(NamedTuple):
    start: datetime
    removed: int
    added: int


def replace_history(
    db: Connection,
    edge_id: int,
    source: str,
    periods: Sequence[_Period],
    parts: Iterable[list[Series]],
) -> Replaced:
    """Inside the caller's transaction. What lies behind the horizon is left as it is."""
    timescale.allow_large_changes(db)
    db.execute("CREATE TEMPORARY TABLE fresh (LIKE samples)")
    for series in parts:
        writing.stage(db, edge_id, series, "fresh")
    db.execute("CREATE INDEX ON fresh (point_id, time)")
    db.execute(
        "CREATE TEMPORARY TABLE affected (id integer PRIMARY KEY, asset_id integer, name text)"
    )
    db.execute(
        f"""
        INSERT INTO affected SELECT id, asset_id, name FROM points WHERE asset_id IN (
            SELECT asset_id FROM points
            JOIN assets ON assets.id = asset_id JOIN latest_samples ON point_id = points.id
            WHERE edge_id = %s AND points.name = '{ONLINE}' AND about ->> 'source' = %s
        )
        """,
        [edge_id, source],
    )
    db.execute("ANALYZE fresh, affected")

    affected = db.execute("SELECT id, asset_id FROM affected").fetchall()
    if horizon := horizons.hold(db, *{point.asset_id for point in affected}):
        periods = _cut_off(db, periods, horizon)
    point_ids = [point.id for point in affected]
    counts = [
        _replace(db, {"points": point_ids, "start": start, "end": end})
        for start, end in _joined(db, periods)
    ]
    marks.move_back(db, [edge_id], dict.fromkeys(point_ids, periods[0][0]))
    _tidy(db, periods[-1][1])
    db.execute("DROP TABLE fresh, affected")
    return Replaced(periods[0][0], *map(sum, zip(*counts, strict=True)))


def _cut_off(db: Connection, periods: Sequence[_Period], horizon: datetime) -> list[_Period]:
    """What is left starts with the new values that hold by then. A write is no such value."""
    left = [(max(start, horizon), end) for start, end in periods if end > horizon]
    if not left:
        raise PitlampError(f"history before {to_iso(horizon)} is past retention, and final")
    if periods[0][0] < horizon:
        db.execute(
            """
            INSERT INTO fresh (point_id, time, value, text, quality)
            SELECT point_id, %(start)s, value, text, quality FROM affected, LATERAL (
                SELECT * FROM fresh WHERE point_id = id AND time <= %(start)s
                ORDER BY time DESC LIMIT 1
            ) AS held
            WHERE held.time < %(start)s AND NOT starts_with(name, %(writes)s)
            """,
            {"start": left[0][0], "writes": WRITE_PREFIX},
        )
    return left


def _joined(db: Connection, periods: Sequence[_Period]) -> list[_Period]:
    """Two periods are one unless values from elsewhere, such as an import, lie between them."""
    joined = [periods[0]]
    for start, end in periods[1:]:
        between = db.execute(
            "SELECT 1 FROM samples JOIN affected ON id = point_id"
            f" WHERE time >= %s AND time < %s AND quality = {Quality.GOOD} LIMIT 1",
            [joined[-1][1], start],
        ).fetchone()
        joined.append((start, end) if between else (joined.pop()[0], end))
    return joined


def _replace(db: Connection, period: dict[str, Any]) -> tuple[int, int]:
    """Gives how many samples were removed, and how many added."""
    inside = "time >= %(start)s AND time < %(end)s"
    has_fresh = f"SELECT FROM fresh WHERE point_id = affected.id AND {inside}"

    # What held at the end. An asset that had ended by then, as a renamed one has, held nothing.
    db.execute("CREATE TEMPORARY TABLE at_end (LIKE samples)")
    db.execute(
        f"""
        WITH held AS (
            SELECT asset_id, name, last.*
            FROM affected, LATERAL ({_LAST_BEFORE.format("%(end)s")}) AS last
        )
        INSERT INTO at_end (point_id, time, value, text, quality)
        SELECT point_id, %(end)s, value, text, quality FROM held
        WHERE asset_id IN (SELECT asset_id FROM affected WHERE EXISTS ({has_fresh}))
            OR asset_id IN (
                SELECT asset_id FROM held WHERE name = '{ONLINE}' AND quality <> {Quality.STALE}
            )
        """,
        period,
    )

    # With the points as a constant, only their compressed rows are unpacked.
    removed = db.execute(
        f"DELETE FROM samples WHERE point_id = ANY(%(points)s::int[]) AND {inside}",
        period,
        prepare=False,
    )
    added = db.execute(f"INSERT INTO samples SELECT * FROM fresh WHERE {inside}", period)
    db.execute(
        f"""
        INSERT INTO samples (point_id, time, quality)
        SELECT id, %(start)s, {Quality.STALE}
        FROM affected, LATERAL ({_LAST_BEFORE.format("%(start)s")}) AS last
        WHERE quality <> {Quality.STALE} AND NOT EXISTS ({has_fresh})
        """,
        period,
    )
    db.execute(
        f"""
        INSERT INTO samples (point_id, time, value, text, quality)
        SELECT id, %(end)s, at_end.value, at_end.text, coalesce(at_end.quality, {Quality.STALE})
        FROM affected LEFT JOIN at_end ON at_end.point_id = id
        LEFT JOIN LATERAL ({_LAST_BEFORE.format("%(end)s")}) AS now ON true
        WHERE (at_end.value, at_end.text, coalesce(at_end.quality, {Quality.STALE}))
            IS DISTINCT FROM (now.value, now.text, coalesce(now.quality, {Quality.STALE}))
        ON CONFLICT DO NOTHING
        """,
        period,
    )
    db.execute("DROP TABLE at_end")
    return removed.rowcount, added.rowcount


def _tidy(db: Connection, end: datetime) -> None:
    """Bring latest values into line, and remove points and assets that no longer have a past."""
    db.execute(
        f"""
        UPDATE latest_samples AS latest
        SET (time, value, text, quality) = (last.time, last.value, last.text, last.quality)
        FROM affected, LATERAL ({_LAST_BEFORE.format("'infinity'")}) AS last
        WHERE latest.point_id = affected.id AND latest.time <= %s
        """,
        [end],
    )
    empty = db.execute(
        f"""
        SELECT id, asset_id FROM affected
        WHERE NOT EXISTS (SELECT FROM samples WHERE point_id = id AND quality <> {Quality.STALE})
        """
    ).fetchall()
    point_ids = [[row.id for row in empty]]
    for table in ("samples", "latest_samples", "rollups"):
        db.execute(f"DELETE FROM {table} WHERE point_id = ANY(%s)", point_ids)
    db.execute("DELETE FROM points WHERE id = ANY(%s)", point_ids)
    db.execute(
        """
        DELETE FROM assets WHERE id = ANY(%s)
            AND NOT EXISTS (SELECT FROM points WHERE asset_id = assets.id)
            AND NOT EXISTS (SELECT FROM alarms WHERE asset_id = assets.id)
            AND NOT EXISTS (SELECT FROM part_replacements WHERE asset_id = assets.id)
            AND NOT EXISTS (SELECT FROM asset_moves WHERE assets.id IN (from_asset_id, to_asset_id))
        """,
        [[row.asset_id for row in empty]],
    )
