"""All that must be known of an edge to take its batch and to answer it, in one query."""

from collections.abc import Sequence
from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp_services.bus_view.monitor import IS_WATCHED
from pitlamp_services.commands.handing_out import HAS_COMMANDS
from pitlamp_services.commissioning.jobs import HAS_ORDERS
from pitlamp_services.database import Connection


class Outlook(NamedTuple):
    edge_id: int
    site_id: int
    last_mark: str
    has_orders: bool
    is_watched: bool
    has_commands: bool
    is_behind: bool
    """What is stored of it is too old to show as live, or soon will be."""
    waiting_batches: int
    waiting_samples: int


_QUERY = f"""
    SELECT id AS edge_id, site_id, last_mark, ({HAS_ORDERS}) IS TRUE AS has_orders,
        {IS_WATCHED} AS is_watched, {HAS_COMMANDS} AS has_commands,
        (current_at < now() - current_for + interval '15 seconds') IS TRUE AS is_behind, waiting.*
    FROM edges, LATERAL (
        SELECT count(*) AS waiting_batches, coalesce(sum(sample_count), 0) AS waiting_samples
        FROM inbox WHERE edge_id = edges.id AND state = 'waiting'
    ) AS waiting
    WHERE edges.id = ANY(%s::int[]) FOR NO KEY UPDATE OF edges
"""


def lock_edges(db: Connection, edge_ids: Sequence[int], may_wait: bool) -> dict[int, Outlook]:
    """Until the transaction ends. Unless it may wait, any that somebody else holds is left out."""
    query = _QUERY if may_wait else f"{_QUERY} SKIP LOCKED"
    rows = db.cursor(row_factory=class_row(Outlook)).execute(query, [list(edge_ids)])
    return {outlook.edge_id: outlook for outlook in rows}
