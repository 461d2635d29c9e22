"""Deletes old samples, a day of one asset to a transaction, once nothing needs them any more."""

import logging
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain
from typing import Any, NamedTuple

import psycopg

from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, Quality
from pitlamp.times import to_datetime
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health import checkpoints, tallies
from pitlamp_services.historian import horizons, timescale
from pitlamp_services.trends import marks
from pitlamp_services.trends.summaries import EPOCH, floor

log = logging.getLogger(__name__)

FEWEST_DAYS = 35
"""Late samples are judged again up to a month back, which takes that month's samples."""
MOST_DAYS = 18_000

_DAY = timedelta(days=1)


class Step(NamedTuple):
    asset: str
    horizon: datetime
    deleted: int


def days_kept(db: Connection) -> int | None:
    row = db.execute("SELECT days FROM retention").fetchone()
    return row.days if row else None


def keep_for(db: Connection, days: int | None) -> None:
    """None keeps everything from now on."""
    if days is not None and not FEWEST_DAYS <= days <= MOST_DAYS:
        raise PitlampError(f"samples can be kept for {FEWEST_DAYS} to {MOST_DAYS:,} days")
    audit.record(db, "retention.changed", None, days=days, days_before=days_kept(db))
    db.execute("DELETE FROM retention")
    if days is not None:
        db.execute("INSERT INTO retention (days) VALUES (%s)", [days])


def catch_up(db: Connection, for_seconds: float) -> None:
    """What is left when the time is up stays for the next call."""
    deadline = time.monotonic() + for_seconds
    for _ in chain(steps(db), give_room_back(db)):
        if time.monotonic() > deadline:
            return


def steps(db: Connection) -> Iterator[Step]:
    """Each is committed before it is given. An asset that is in use is left for the next time."""
    due = db.execute(
        """
        SELECT assets.id, edge_id, name FROM assets JOIN rollup_marks ON asset_id = assets.id
        WHERE coalesce(horizon, '-infinity') + interval '24 hours' <= least(right_until, %(cutoff)s)
            AND %(cutoff)s::timestamptz IS NOT NULL
        ORDER BY random()  -- so that none is always last, and starved
        """,
        {"cutoff": _cutoff(db)},
    ).fetchall()
    for asset in due:
        try:
            while step := _advance(db, asset):
                yield step
        except psycopg.errors.LockNotAvailable:
            continue
        except (ArithmeticError, PitlampError, ValueError, psycopg.DataError) as error:
            log.error("the old samples of asset %d are kept for now: %s", asset.id, error)


def give_room_back(db: Connection) -> Iterator[None]:
    if cutoff := _cutoff(db):
        yield from timescale.shrink_chunks(db, cutoff)


def _cutoff(db: Connection) -> datetime | None:
    query = "SELECT now() - days * interval '24 hours' AS cutoff FROM retention"
    row = db.execute(query).fetchone()
    return row.cutoff if row else None


def _advance(db: Connection, asset: Any) -> Step | None:
    with db.transaction():
        if not (
            marks.keep_writers_out(db, asset.edge_id) and horizons.keep_readers_out(db, asset.id)
        ):
            return None
        # Shorter than the server takes to find a deadlock, so that a batch never loses one.
        db.execute("SET LOCAL lock_timeout = '500ms'; SET LOCAL jit = off")
        start = horizons.hold(db, asset.id) or EPOCH
        ahead = one_row(
            db,
            f"""
            SELECT array_agg(id) AS point_ids, min((
                SELECT time FROM samples WHERE point_id = id AND time >= %s ORDER BY time LIMIT 1
            )) AS first
            FROM points WHERE asset_id = %s AND name <> '{ONLINE}'
            """,
            [start, asset.id],
        )
        if ahead.first is None:
            return None
        start = floor(ahead.first, _DAY)
        end = start + _DAY
        if end > _needed_from(db, asset):
            return None
        tallies.carry_to(db, asset.edge_id, asset.id, end)
        deleted = _delete(db, {"points": ahead.point_ids, "start": start, "end": end})
        horizons.move_on(db, asset.id, end)
    return Step(asset.name, end, deleted)


def _needed_from(db: Connection, asset: Any) -> datetime:
    """By the setting, which may have changed meanwhile; by rollups; or by judging again."""
    judged = checkpoints.settled_until(db, asset.edge_id, asset.name)
    return min(_cutoff(db) or EPOCH, marks.mark_of(db, asset.id) or EPOCH, to_datetime(judged))


def _delete(db: Connection, day: dict[str, Any]) -> int:
    """The day's samples, and those spared earlier, but for the ones that hold at its end."""
    timescale.allow_large_changes(db)
    # Evidence tells a setting's change from its last good value, whatever came between.
    last = "SELECT time FROM samples WHERE point_id = id AND time < %(end)s {} ORDER BY time DESC"
    holding = db.execute(
        f"""
        SELECT id, time FROM unnest(%(points)s::int[]) AS id, LATERAL (
            ({last.format("")} LIMIT 1)
            UNION ({last.format(f"AND quality = {Quality.GOOD}")} LIMIT 1)
        ) AS held
        """,
        day,
        prepare=False,
    ).fetchall()
    listed = "SELECT * FROM unnest(%(ids)s::int[], %(times)s::timestamptz[]) AS listed (id, time)"
    values = day | _columns(holding)

    superseded = db.execute(
        "DELETE FROM spared_samples WHERE point_id = ANY(%(points)s)"
        f" AND (point_id, time) NOT IN ({listed}) RETURNING point_id AS id, time",
        values,
    ).fetchall()
    db.execute(f"INSERT INTO spared_samples {listed} WHERE time >= %(start)s", values)

    # With points and times as constants, only their compressed rows are unpacked.
    deleted = db.execute(
        "DELETE FROM samples WHERE point_id = ANY(%(points)s::int[])"
        f" AND time >= %(start)s AND time < %(end)s AND (point_id, time) NOT IN ({listed})",
        values,
        prepare=False,
    ).rowcount
    if superseded:
        times = [row.time for row in superseded]
        deleted += db.execute(
            "DELETE FROM samples WHERE point_id = ANY(%(ids)s::int[])"
            f" AND time BETWEEN %(first)s AND %(last)s AND (point_id, time) IN ({listed})",
            _columns(superseded) | {"first": min(times), "last": max(times)},
            prepare=False,
        ).rowcount
    return deleted


def _columns(samples: list[Any]) -> dict[str, Any]:
    return {"ids": [row.id for row in samples], "times": [row.time for row in samples]}
