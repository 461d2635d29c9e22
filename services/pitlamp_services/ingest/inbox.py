"""Batches between their acknowledgement and the historian."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp.sync import BatchRefusal
from pitlamp.times import SECOND
from pitlamp_services.database import Connection, as_json, one_row
from pitlamp_services.ingest.delivery import Delivery
from pitlamp_services.refusals import RefusalError

_RECEIPT_DAYS = 2
"""A repeat that comes later than this is still stored once, by the slower check of each sample."""

_SMALL, _BATCHES_A_ROUND, _SAMPLES_A_ROUND = 1000, 100, 20_000

IS_NEXT = """id = (
    SELECT min(id) FROM inbox AS its WHERE its.edge_id = inbox.edge_id AND its.state = 'waiting'
) AND state = 'waiting'
"""


class SetAside(NamedTuple):
    id: int
    site: str
    edge: str
    received_at: datetime
    sample_count: int
    error: str


def add(db: Connection, deliveries: Sequence[Delivery]) -> dict[int, RefusalError]:
    """At most one of each edge. One that has come before is passed over, unless it differs."""
    rows = [
        {
            "edge_id": each.edge_id,
            "epoch": each.content.epoch,
            "sequence": each.content.sequence,
            "digest": each.digest,
            "samples": each.content.sample_count,
            "payload": each.payload.hex(),
            "age": max(0, each.sent.since(each.content.clock)) / SECOND,
        }
        for each in deliveries
    ]
    added = db.execute(
        """
        INSERT INTO inbox (edge_id, epoch, sequence, digest, sample_count, payload, spooled_at)
        SELECT edge_id, epoch, sequence, digest, samples, decode(payload, 'hex'),
            now() - make_interval(secs => age)
        FROM json_to_recordset(%s::json) AS new (
            edge_id int, epoch uuid, sequence bigint, digest text, samples int, payload text,
            age float8
        )
        ON CONFLICT DO NOTHING RETURNING edge_id
        """,
        [as_json(rows)],
    )
    new = {row.edge_id for row in added}
    return {
        each.edge_id: RefusalError(
            409,
            BatchRefusal.SEQUENCE_REUSED,
            f"batch {each.content.sequence} of this epoch came before, with other content",
        )
        for each in deliveries
        if each.edge_id not in new and not _is_there(db, each)
    }


def _is_there(db: Connection, delivery: Delivery) -> bool:
    query = "SELECT 1 FROM inbox WHERE (edge_id, epoch, sequence, digest) = (%s, %s, %s, %s)"
    values = [delivery.edge_id, delivery.content.epoch, delivery.content.sequence, delivery.digest]
    return db.execute(query, values).fetchone() is not None


def claim_a_round(db: Connection) -> dict[int, int]:
    """By id, with its samples: the next batch of each edge. Small ones have a share of their own.

    The try is counted first, in a commit of its own. Should a batch kill the worker, all of these
    are left to the sweep, which takes one at a time.
    """
    query = f"""
        WITH next AS (
            SELECT id, sample_count > {_SMALL} AS is_large, sample_count FROM inbox
            WHERE id IN (SELECT min(id) FROM inbox WHERE state = 'waiting' GROUP BY edge_id)
                AND unfinished_tries = 0
        ), placed AS (
            SELECT id, count(*) OVER before AS batches, sum(sample_count) OVER before AS samples
            FROM next WINDOW before AS (
                PARTITION BY is_large ORDER BY id ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW
            )
        )
        UPDATE inbox SET unfinished_tries = 1 WHERE id = ANY(ARRAY(
            SELECT id FROM inbox WHERE id = ANY(ARRAY(
                SELECT id FROM placed
                WHERE batches < {_BATCHES_A_ROUND} AND coalesce(samples, 0) < {_SAMPLES_A_ROUND}
            )) AND state = 'waiting' AND unfinished_tries = 0 FOR UPDATE SKIP LOCKED
        ))
        RETURNING id, sample_count
    """
    return dict(db.execute(query).fetchall())


def next_after(db: Connection, inbox_id: int) -> int | None:
    """Of the same edge, once that one no longer waits."""
    query = """
        SELECT min(later.id) AS id FROM inbox JOIN inbox AS later USING (edge_id)
        WHERE inbox.id = %s AND inbox.state <> 'waiting' AND later.state = 'waiting'
    """
    next_id: int | None = one_row(db, query, [inbox_id]).id
    return next_id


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
