"""Moves one batch from the inbox to the historian."""

import logging

import psycopg

from pitlamp import batch
from pitlamp.times import to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.fleet import archive_heads
from pitlamp_services.historian.writing import write_samples
from pitlamp_services.ingest import inbox

log = logging.getLogger(__name__)


def store(db: Connection, inbox_id: int) -> None:
    """Safe to call any number of times, from any number of workers."""
    try:
        _store_and_mark(db, inbox_id)
    except psycopg.OperationalError as error:
        # The server's trouble, such as a full disk, and no fault of the batch.
        log.warning("batch %d is left for the next sweep: %s", inbox_id, error)
        db.execute("UPDATE inbox SET unfinished_tries = 0 WHERE id = %s", [inbox_id])
    except Exception as error:
        log.error("batch %d cannot be stored, and is set aside: %s", inbox_id, error)
        inbox.set_aside(db, inbox_id, str(error) or type(error).__name__)


def _store_and_mark(db: Connection, inbox_id: int) -> None:
    with db.transaction():
        waiting = db.execute(
            "SELECT edge_id, payload, spooled_at, received_at FROM inbox"
            " WHERE id = %s AND state = 'waiting' FOR UPDATE SKIP LOCKED",
            [inbox_id],
            binary=True,
        ).fetchone()
        if waiting is None:
            return

        content = batch.decode(waiting.payload)
        write_samples(db, waiting.edge_id, content.series)
        archive_heads.record(db, waiting.edge_id, content.archive_heads, waiting.received_at)
        db.execute(
            "UPDATE inbox SET state = 'stored', payload = NULL, touched_at = now() WHERE id = %s",
            [inbox_id],
        )
        db.execute(
            "UPDATE edges SET current_at = greatest(current_at, %s),"
            " started_at = greatest(started_at, %s) WHERE id = %s",
            [waiting.spooled_at, to_datetime(content.started), waiting.edge_id],
        )
