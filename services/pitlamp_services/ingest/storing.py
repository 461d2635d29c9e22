"""Moves batches from the inbox to the historian, and past the rules."""

import logging
import time

import psycopg

from pitlamp import batch
from pitlamp.times import to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.fleet import archive_heads
from pitlamp_services.health.following import Follower
from pitlamp_services.historian.writing import write_samples
from pitlamp_services.ingest import inbox
from pitlamp_services.monitoring.metrics import SAMPLES_STORED, STORING_DELAY
from pitlamp_services.onsite import deeds

log = logging.getLogger(__name__)


def store(db: Connection, inbox_id: int) -> None:
    """Safe to call any number of times, from any number of workers.

    An edge's batches are stored in the order that they came, as rules need them so. A batch that
    is not next is left to whoever stores the one before it.
    """
    next_id: int | None = inbox_id
    while next_id is not None:
        next_id = _try_to_store(db, next_id)


def _try_to_store(db: Connection, inbox_id: int) -> int | None:
    """Gives the edge's next batch, if one waits."""
    try:
        edge_id = _store_and_mark(db, inbox_id)
        return inbox.next_of(db, edge_id) if edge_id else None
    except psycopg.OperationalError as error:
        # The server's trouble, such as a full disk, and no fault of the batch.
        log.warning("batch %d is left for the next sweep: %s", inbox_id, error)
        db.execute("UPDATE inbox SET unfinished_tries = 0 WHERE id = %s", [inbox_id])
    except Exception as error:
        log.error("batch %d cannot be stored, and is set aside: %s", inbox_id, error)
        inbox.set_aside(db, inbox_id, str(error) or type(error).__name__)
    return None


def _store_and_mark(db: Connection, inbox_id: int) -> int | None:
    with db.transaction():
        waiting = db.execute(
            "SELECT edge_id, payload, spooled_at, received_at FROM inbox"
            f" WHERE id = %s AND {inbox.IS_NEXT} FOR UPDATE SKIP LOCKED",
            [inbox_id],
            binary=True,
        ).fetchone()
        if waiting is None:
            return None

        content = batch.decode(waiting.payload)
        health = Follower(db, waiting.edge_id)
        write_samples(db, waiting.edge_id, content.series)
        health.follow(content.series, content.clock.wall)
        deeds.apply_waiting(db, waiting.edge_id)
        archive_heads.record(db, waiting.edge_id, content.archive_heads, waiting.received_at)
        # The edge before the inbox, as when a batch is received, or the two could deadlock.
        db.execute(
            "UPDATE edges SET current_at = greatest(current_at, %s),"
            " started_at = greatest(started_at, %s) WHERE id = %s",
            [waiting.spooled_at, to_datetime(content.started), waiting.edge_id],
        )
        db.execute(
            "UPDATE inbox SET state = 'stored', payload = NULL, touched_at = now() WHERE id = %s",
            [inbox_id],
        )
    SAMPLES_STORED.inc(content.sample_count)
    STORING_DELAY.observe(time.time() - waiting.received_at.timestamp())
    return int(waiting.edge_id)
