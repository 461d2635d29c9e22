"""How far each asset's rollups are right. Writers move the mark back, and the sweep moves it on."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from pitlamp_services.database import Connection, one_row

_LOCK = 0x726F6C6C


def move_back(
    db: Connection, edge_ids: Sequence[int], changed_since: Mapping[int, datetime]
) -> None:
    """In the transaction that changes these points. Samples that are on time change no row.

    The mark stops at the horizon, as the rollups behind it could not be made again.
    """
    # A statement of its own, so that the next one sees a mark that the sweep was just moving.
    query = "SELECT pg_advisory_xact_lock_shared(%s::int, id) FROM unnest(%s::int[]) AS id"
    db.execute(query, [_LOCK, list(edge_ids)])
    db.execute(
        """
        UPDATE rollup_marks SET right_until = greatest(since, horizon) FROM (
            SELECT asset_id, min(time) AS since
            FROM unnest(%b::int[], %b::timestamptz[]) AS changed (id, time) JOIN points USING (id)
            GROUP BY asset_id
        ) AS late
        WHERE late.asset_id = rollup_marks.asset_id AND since < right_until
        """,
        [list(changed_since), list(changed_since.values())],
    )


def keep_writers_out(db: Connection, edge_id: int) -> bool:
    """Until the transaction ends. False if one is at work."""
    query = "SELECT pg_try_advisory_xact_lock(%s::int, %s::int) AS is_ours"
    return bool(one_row(db, query, [_LOCK, edge_id]).is_ours)


def mark_of(db: Connection, asset_id: int) -> datetime | None:
    query = "SELECT right_until FROM rollup_marks WHERE asset_id = %s"
    row = db.execute(query, [asset_id]).fetchone()
    return row.right_until if row else None


def move_on(db: Connection, asset_id: int, until: datetime) -> None:
    db.execute(
        "INSERT INTO rollup_marks VALUES (%s, %s)"
        " ON CONFLICT (asset_id) DO UPDATE SET right_until = excluded.right_until",
        [asset_id, until],
    )
