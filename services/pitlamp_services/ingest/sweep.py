"""Stores the batches whose wake-up was lost, and does the chores. It needs only PostgreSQL."""

import logging
import threading
import time

import psycopg

from pitlamp_services import tokens
from pitlamp_services.commands import records as commands
from pitlamp_services.commissioning import replacing
from pitlamp_services.database import Connection, Pool
from pitlamp_services.health import centre_alarms, life_rounds
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from pitlamp_services.trends import rollups

log = logging.getLogger(__name__)

MOST_UNFINISHED_TRIES = 5
_TIDY_SECONDS = 600


def sweep_until(stop: threading.Event, pool: Pool, every_seconds: float) -> None:
    next_tidy = 0.0
    while not stop.wait(every_seconds):
        try:
            with pool.connection() as db:
                commands.close_overdue(db)
                while not stop.is_set() and sweep_one(db, older_than=every_seconds):
                    pass
                while not stop.is_set() and replacing.apply_next(db):
                    pass
                centre_alarms.watch_uplinks(db)
                while not stop.is_set() and life_rounds.count_next_edge(db):
                    pass
                rollups.catch_up(db, for_seconds=every_seconds)
                if time.monotonic() >= next_tidy:
                    inbox.forget_old_receipts(db)
                    tokens.forget_expired(db)
                    commands.forget_old_output(db)
                    next_tidy = time.monotonic() + _TIDY_SECONDS
        except psycopg.Error as error:
            log.warning("the sweep must wait for the database: %s", error)
        except Exception:  # batches must still be swept, whatever a chore has run into
            log.exception("a chore has failed, and will be tried again")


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
        store(db, claimed.id)
    return True
