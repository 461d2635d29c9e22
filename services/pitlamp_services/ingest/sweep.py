"""Stores the batches whose wake-up was lost. It needs only PostgreSQL."""

import logging
import threading

import psycopg

from pitlamp.process.vitals import Pulse
from pitlamp_services.database import Connection, Pool
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store_a_round, store_alone

log = logging.getLogger(__name__)

MOST_UNFINISHED_TRIES = 5


def sweep_until(stop: threading.Event, pool: Pool, every_seconds: float, pulse: Pulse) -> None:
    while not stop.wait(every_seconds):
        pulse.beat()
        try:
            with pool.connection() as db:
                while not stop.is_set() and sweep_one(db, older_than=every_seconds):
                    store_a_round(db)
                    pulse.beat()
        except psycopg.Error as error:
            log.warning("the sweep must wait for the database: %s", error)


def sweep_one(db: Connection, older_than: float) -> bool:
    """Try the batch that has waited longest, if any has waited `older_than` seconds."""
    # The try is counted first, in a commit of its own, in case this batch kills the worker.
    claimed = db.execute(
        f"""
        UPDATE inbox SET unfinished_tries = unfinished_tries + 1, touched_at = now()
        WHERE id = (
            SELECT id FROM inbox
            WHERE {inbox.IS_NEXT} AND touched_at <= now() - make_interval(secs => %s)
            ORDER BY touched_at LIMIT 1 FOR UPDATE SKIP LOCKED
        )
        RETURNING id, unfinished_tries
        """,
        [older_than],
    ).fetchone()
    if claimed is None:
        return False

    if claimed.unfinished_tries > MOST_UNFINISHED_TRIES:
        cause = f"a worker died while storing it, {MOST_UNFINISHED_TRIES} times"
        inbox.set_aside(db, claimed.id, cause)
    else:
        store_alone(db, claimed.id)
    return True
