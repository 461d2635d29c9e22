"""Items between the two sides: queued by triggers, sent until their ids return, taken once."""

import logging
from collections.abc import Callable, Sequence
from uuid import UUID

import psycopg
from pydantic import ValidationError

from pitlamp.errors import first_problem
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.onsite.messages import BODY, MOST_ITEM_BYTES, MOST_ITEMS, Audited, Deed, Item

log = logging.getLogger(__name__)


def unsent(db: Connection, edge_id: int) -> list[Item]:
    """The oldest, as many as fit a message."""
    rows = db.execute(
        """
        SELECT id, body FROM (
            SELECT *, sum(octet_length(body::text) + 60) OVER (ORDER BY number) AS size
            FROM onsite_outbox WHERE edge_id = %s ORDER BY number LIMIT %s
        ) AS oldest WHERE size <= %s ORDER BY number
        """,
        [edge_id, MOST_ITEMS, MOST_ITEM_BYTES],
    )
    return [Item(id=row.id, body=row.body) for row in rows]


def delivered(db: Connection, edge_id: int, ids: list[UUID]) -> None:
    if ids:
        db.execute("DELETE FROM onsite_outbox WHERE edge_id = %s AND id = ANY(%s)", [edge_id, ids])


def take(
    db: Connection, edge_id: int, items: Sequence[Item], use: Callable[[Deed | Audited], None]
) -> list[UUID]:
    """Inside the caller's transaction. Gives the ids to answer with."""
    for item in items:
        receipt = "INSERT INTO onsite_receipts VALUES (%s, %s) ON CONFLICT DO NOTHING"
        if not db.execute(receipt, [edge_id, item.id]).rowcount:
            continue
        try:
            with db.transaction():
                use(BODY.validate_python(item.body))
        except ValidationError as error:
            _note_unreadable(db, edge_id, first_problem(error))
        except (psycopg.DataError, RecursionError, ValueError):
            _note_unreadable(db, edge_id, "it holds a value that cannot be stored")
    db.execute(
        "DELETE FROM onsite_receipts"
        " WHERE edge_id = %s AND received_at < now() - interval '1 year'",
        [edge_id],
    )
    return [item.id for item in items]


def _note_unreadable(db: Connection, edge_id: int, cause: str) -> None:
    log.warning("an item of edge %d's on-site exchange cannot be read: %r", edge_id, cause)
    audit.record(db, "onsite.unreadable", None, edge_id=edge_id, cause=cause)
