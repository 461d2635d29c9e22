"""Batches that a centre has acknowledged, kept in case it is restored from an older backup.

They go again as the same bytes in the same order. All of this runs in the caller's transaction.
"""

import sqlite3

from pitlamp import sync
from pitlamp.health.durations import HOUR
from pitlamp.times import Microseconds

KEPT_FOR = 7 * 24 * HOUR
MOST_BYTES = 256 * 2**20
"""Of all uplinks together."""

_ROW_BYTES = 80


def keep(database: sqlite3.Connection, batch_id: int, payload: bytes) -> None:
    database.execute(
        """
        INSERT INTO delivered (batch, uplink, mark, reach, sample_count, running_bytes, payload)
        SELECT id, uplink, ?, reach, sample_count,
            ? + coalesce((SELECT running_bytes FROM delivered ORDER BY id DESC LIMIT 1), 0), payload
        FROM batches WHERE id = ?
        """,
        (sync.mark_of(payload), len(payload) + _ROW_BYTES, batch_id),
    )
    database.execute(
        """
        WITH newest AS (SELECT reach, running_bytes FROM delivered ORDER BY id DESC LIMIT 1)
        DELETE FROM delivered WHERE id < (
            SELECT id FROM delivered
            WHERE reach >= (SELECT reach FROM newest) - ?
                AND running_bytes > (SELECT running_bytes FROM newest) - ?
            ORDER BY id LIMIT 1
        )
        """,
        (KEPT_FOR, MOST_BYTES),
    )


def forget_oldest(database: sqlite3.Connection, batches: int) -> int:
    """To make room: these are the first thing that a spool can do without."""
    query = "DELETE FROM delivered WHERE id IN (SELECT id FROM delivered ORDER BY id LIMIT ?)"
    return database.execute(query, (batches,)).rowcount


def send_again(database: sqlite3.Connection, uplink: str, mark: str, reach: Microseconds) -> int:
    """Queue what came after a centre's newest batch, and say how many batches that is."""
    found, newest = database.execute(
        "SELECT max(id) FILTER (WHERE mark = ?), max(reach) FROM delivered WHERE uplink = ?",
        (mark, uplink),
    ).fetchone()
    if found is None and (newest or 0) <= reach:
        return 0
    forgotten = "FROM delivered WHERE uplink = ? AND id > ?"
    database.execute(
        "INSERT INTO batches (id, uplink, last_record, sample_count, payload, reach)"
        f" SELECT batch, uplink, 0, sample_count, payload, reach {forgotten}",
        (uplink, found or 0),
    )
    return database.execute(f"DELETE {forgotten}", (uplink, found or 0)).rowcount
