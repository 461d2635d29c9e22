"""The engine's stored state for each edge, and earlier copies to go back to when data is late."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import zstandard
from pydantic import TypeAdapter

from pitlamp.health.state import EdgeState
from pitlamp.times import Microseconds, to_datetime
from pitlamp_services.database import Connection, one_row

_STATE = TypeAdapter(EdgeState)
_MOST_REMEMBERED = 10_000

_remembered: dict[int, tuple[bytes, EdgeState]] = {}
"""Each edge's state as this process last saved it, to spare reading it back."""


class Locked(NamedTuple):
    state: EdgeState
    configured_at: datetime | None
    """When the edge's newest configuration was stored."""


def _packed(state: EdgeState) -> bytes:
    return zstandard.compress(_STATE.dump_json(state, exclude_defaults=True), 1)


def _unpacked(stored: bytes) -> EdgeState:
    return _STATE.validate_json(zstandard.decompress(stored))


def _recalled(edge_id: int, stored: bytes) -> EdgeState:
    saved, state = _remembered.pop(edge_id, (None, None))
    return state if state and saved == stored else _unpacked(stored)


def lock(db: Connection, edge_id: int) -> Locked:
    """Until the transaction ends, nobody else judges this edge."""
    return lock_many(db, [edge_id])[edge_id]


def lock_many(db: Connection, edge_ids: Sequence[int]) -> dict[int, Locked]:
    query = """
        SELECT edge_id, state, (
            SELECT created_at FROM configurations WHERE edge_id = health_states.edge_id
            ORDER BY version DESC LIMIT 1
        ) AS configured_at
        FROM health_states WHERE edge_id = ANY(%s::int[]) ORDER BY edge_id FOR UPDATE
    """
    rows = db.execute(query, [list(edge_ids)], binary=True)
    locked = {row.edge_id: Locked(_recalled(*row[:2]), row.configured_at) for row in rows}
    for edge_id in set(edge_ids) - locked.keys():
        first = "INSERT INTO health_states VALUES (%s, %s) ON CONFLICT DO NOTHING"
        if db.execute(first, [edge_id, _packed(EdgeState(1))]).rowcount:
            keep(db, edge_id, EdgeState(1))
        locked[edge_id] = lock(db, edge_id)
    return locked


def peek(db: Connection, edge_id: int) -> EdgeState:
    query = "SELECT state FROM health_states WHERE edge_id = %s"
    return _unpacked(one_row(db, query, [edge_id]).state)


def settled_until(db: Connection, edge_id: int, asset: str) -> Microseconds:
    """Judging again never reads this asset's samples from before then."""
    query = "SELECT state FROM health_checkpoints WHERE edge_id = %s ORDER BY time LIMIT 1"
    oldest = db.execute(query, [edge_id], binary=True).fetchone()
    known = _unpacked(oldest.state).assets.get(asset) if oldest else None
    return known.acted_at if known else -1


def save(db: Connection, states: Mapping[int, EdgeState]) -> None:
    """The caller must leave the states alone once its transaction has ended."""
    packed = {edge_id: _packed(state) for edge_id, state in states.items()}
    db.execute(
        "UPDATE health_states SET state = new.state"
        " FROM unnest(%b::int[], %b::bytea[]) AS new (id, state) WHERE edge_id = id",
        [list(packed), list(packed.values())],
    )
    for edge_id, state in states.items():
        if len(_remembered) < _MOST_REMEMBERED:
            _remembered[edge_id] = packed[edge_id], state


def keep(db: Connection, edge_id: int, state: EdgeState) -> None:
    state.checkpoint_at = state.acted_at
    db.execute(
        "INSERT INTO health_checkpoints VALUES (%s, %s, %s)"
        " ON CONFLICT (edge_id, time) DO UPDATE SET state = excluded.state",
        [edge_id, to_datetime(state.acted_at), _packed(state)],
    )
    # All of the last two days; then each day's first, back to the last that is a month old.
    db.execute(
        """
        WITH kept AS (SELECT time FROM health_checkpoints WHERE edge_id = %(edge)s)
        DELETE FROM health_checkpoints WHERE edge_id = %(edge)s AND (
            time < (SELECT max(time) FROM kept WHERE time < %(now)s - interval '31 days')
            OR time < %(now)s - interval '2 days'
                AND time NOT IN (SELECT min(time) FROM kept GROUP BY date_trunc('day', time, 'UTC'))
        )
        """,
        {"edge": edge_id, "now": to_datetime(state.acted_at)},
    )


def go_back(db: Connection, edge_id: int, before: Microseconds) -> EdgeState:
    """The last state from before that time, or else the oldest. Later ones no longer hold."""
    db.execute(
        "DELETE FROM health_checkpoints WHERE edge_id = %(edge)s AND time >= %(before)s"
        " AND time > (SELECT min(time) FROM health_checkpoints WHERE edge_id = %(edge)s)",
        {"edge": edge_id, "before": to_datetime(before)},
    )
    query = "SELECT state FROM health_checkpoints WHERE edge_id = %s ORDER BY time DESC LIMIT 1"
    return _unpacked(one_row(db, query, [edge_id]).state)
