"""All that an acknowledgement tells an edge, in one query, as it is asked with every batch."""

from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp_services.bus_view.monitor import IS_WATCHED
from pitlamp_services.commands.handing_out import HAS_COMMANDS
from pitlamp_services.commissioning.jobs import HAS_ORDERS
from pitlamp_services.database import Connection


class Outlook(NamedTuple):
    has_orders: bool
    is_watched: bool
    has_commands: bool
    is_behind: bool
    """What is stored of it is too old to show as live, or soon will be."""
    waiting_batches: int
    waiting_samples: int


_QUERY = f"""
    SELECT ({HAS_ORDERS}) IS TRUE AS has_orders, {IS_WATCHED} AS is_watched,
        {HAS_COMMANDS} AS has_commands,
        (current_at < now() - current_for + interval '15 seconds') IS TRUE AS is_behind, waiting.*
    FROM edges, LATERAL (
        SELECT count(*) AS waiting_batches, coalesce(sum(sample_count), 0) AS waiting_samples
        FROM inbox WHERE edge_id = edges.id AND state = 'waiting'
    ) AS waiting
    WHERE edges.id = %s::integer
"""


def outlook_of(db: Connection, edge_id: int) -> Outlook:
    (outlook,) = db.cursor(row_factory=class_row(Outlook)).execute(_QUERY, [edge_id])
    return outlook
