"""Batches between their acknowledgement and the historian."""

from datetime import datetime
from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp import batch
from pitlamp.batch import Batch, ClockReading
from pitlamp.sync import BatchRefusal, EdgeStatus
from pitlamp.times import SECOND
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import RefusalError

_RECEIPT_DAYS = 2
"""A repeat that comes later than this is still stored once, by the slower check of each sample."""

_PATIENCE_SECONDS = 35
"""How late an edge's next report may be before its values no longer count as live."""

IS_NEXT = """state = 'waiting' AND NOT EXISTS (
    SELECT FROM inbox AS earlier
    WHERE earlier.edge_id = inbox.edge_id AND earlier.state = 'waiting' AND earlier.id < inbox.id
)"""


class SetAside(NamedTuple):
    id: int
    site: str
    edge: str
    received_at: datetime
    sample_count: int
    error: str


def receive(
    db: Connection,
    edge_id: int,
    payload: bytes,
    content: Batch,
    sent: ClockReading,
    status: EdgeStatus | None = None,
) -> int | None:
    """Commit a batch. Gives its inbox id, or None if it had been received before."""
    values = {
        "edge": edge_id,
        "epoch": content.epoch,
        "sequence": content.sequence,
        "digest": batch.digest(payload),
        "samples": content.sample_count,
        "payload": payload,
        "age": max(0, sent.since(content.clock)) / SECOND,
        "edge_time": sent.wall / SECOND,
        **(status or EdgeStatus()).model_dump(),
    }
    with db.transaction():
        db.execute(
            f"""
            UPDATE edges
            SET last_contact_at = now(), clock_error = %(edge_time)s - extract(epoch FROM now()),
                backlog = %(backlog)s, free_disk_percent = %(free_disk_percent)s,
                agent_version = %(version)s,
                current_for = make_interval(secs => %(reports_every)s + {_PATIENCE_SECONDS})
            WHERE id = %(edge)s
            """,
            values,
        )
        new = db.execute(
            """
            INSERT INTO inbox (edge_id, epoch, sequence, digest, sample_count, payload, spooled_at)
            VALUES (%(edge)s, %(epoch)s, %(sequence)s, %(digest)s, %(samples)s, %(payload)s,
                    now() - make_interval(secs => %(age)s))
            ON CONFLICT DO NOTHING RETURNING id
            """,
            values,
        ).fetchone()
    if new:
        return int(new.id)

    same = """
        SELECT 1 FROM inbox
        WHERE (edge_id, epoch, sequence, digest) = (%(edge)s, %(epoch)s, %(sequence)s, %(digest)s)
    """
    if db.execute(same, values).fetchone() is None:
        cause = f"batch {content.sequence} of this epoch came before, with other content"
        raise RefusalError(409, BatchRefusal.SEQUENCE_REUSED, cause)
    return None


def is_behind(db: Connection, edge_id: int) -> bool:
    """Whether what is stored of it is too old to show as live, or soon will be."""
    query = (
        "SELECT current_at < now() - current_for + interval '15 s' AS late FROM edges WHERE id = %s"
    )
    return bool(one_row(db, query, [edge_id]).late)


def next_of(db: Connection, edge_id: int) -> int | None:
    query = "SELECT min(id) AS id FROM inbox WHERE state = 'waiting' AND edge_id = %s"
    inbox_id: int | None = one_row(db, query, [edge_id]).id
    return inbox_id


def count(db: Connection, edge_id: int, state: str) -> int:
    query = "SELECT count(*) AS batches FROM inbox WHERE state = %s AND edge_id = %s"
    return int(one_row(db, query, [state, edge_id]).batches)


def samples_stored_since(db: Connection, edge_id: int, since: datetime) -> int:
    query = """
        SELECT coalesce(sum(sample_count), 0) AS samples FROM inbox
        WHERE state = 'stored' AND edge_id = %s AND received_at >= %s
    """
    return int(one_row(db, query, [edge_id, since]).samples)


def set_aside(db: Connection, inbox_id: int, error: str) -> None:
    db.execute(
        "UPDATE inbox SET state = 'set_aside', error = %s, touched_at = now()"
        " WHERE id = %s AND state = 'waiting'",
        [error, inbox_id],
    )


def all_set_aside(db: Connection) -> list[SetAside]:
    query = """
        SELECT inbox.id, sites.name AS site, edges.name AS edge, received_at, sample_count, error
        FROM inbox JOIN edges ON edges.id = edge_id JOIN sites ON sites.id = site_id
        WHERE state = 'set_aside' ORDER BY inbox.id
    """
    return db.cursor(row_factory=class_row(SetAside)).execute(query).fetchall()


def put_back(db: Connection, inbox_id: int) -> None:
    db.execute(
        "UPDATE inbox SET state = 'waiting', unfinished_tries = 0, error = NULL, touched_at = now()"
        " WHERE id = %s AND state = 'set_aside'",
        [inbox_id],
    )


def forget_old_receipts(db: Connection) -> None:
    db.execute(
        "DELETE FROM inbox"
        " WHERE state = 'stored' AND touched_at < now() - make_interval(days => %s)",
        [_RECEIPT_DAYS],
    )
