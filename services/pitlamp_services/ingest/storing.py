"""Moves batches from the inbox to the historian, and past the rules.

All of this is safe to call any number of times, from any number of workers. An edge's batches are
stored in the order that they came, as rules need them so.
"""

import logging
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import psycopg

from pitlamp import batch
from pitlamp.batch import Batch
from pitlamp.times import to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.fleet import archive_heads
from pitlamp_services.health.following import Follower
from pitlamp_services.historian.writing import write_samples_of_edges
from pitlamp_services.ingest import inbox
from pitlamp_services.monitoring.metrics import SAMPLES_STORED, STORING_DELAY
from pitlamp_services.onsite import deeds

log = logging.getLogger(__name__)

_WORTH_A_ROUND = 300
_GATHERING_SECONDS = 0.1


class _Waiting(NamedTuple):
    id: int
    edge_id: int
    spooled_at: datetime
    received_at: datetime
    content: Batch


def store_all(db: Connection, must_stop: Callable[[], bool]) -> None:
    while not must_stop() and (sizes := store_a_round(db)):
        if len(sizes) > 1 and sum(sizes) < _WORTH_A_ROUND:
            time.sleep(_GATHERING_SECONDS)  # a round of two costs nearly as much as one of twenty


def store_a_round(db: Connection) -> list[int]:
    """One batch each of many edges, in one transaction. Gives their sizes."""
    claimed = inbox.claim_a_round(db)
    left = list(claimed)
    if len(claimed) > 1:
        try:
            left = _store_and_mark(db, left)
        except Exception as error:  # alone, each will show whether it was the cause
            log.info("%d batches could not be stored together: %s", len(claimed), error)
    for inbox_id in left:
        store_alone(db, inbox_id)
    return list(claimed.values())


def store(db: Connection, inbox_id: int) -> None:
    """With all of its edge's that wait behind it. One that is not next is left where it is."""
    next_id: int | None = inbox_id
    while next_id is not None:
        store_alone(db, next_id)
        next_id = inbox.next_after(db, next_id)


def store_alone(db: Connection, inbox_id: int) -> None:
    try:
        _store_and_mark(db, [inbox_id])
    except psycopg.OperationalError as error:
        # The server's trouble, such as a full disk, and no fault of the batch.
        log.warning("batch %d is left for the next sweep: %s", inbox_id, error)
        db.execute("UPDATE inbox SET unfinished_tries = 1 WHERE id = %s", [inbox_id])
    except Exception as error:
        log.error("batch %d cannot be stored, and is set aside: %s", inbox_id, error)
        inbox.set_aside(db, inbox_id, str(error) or type(error).__name__)


def _store_and_mark(db: Connection, inbox_ids: Sequence[int]) -> list[int]:
    """Gives those that it has left to be stored alone, since history must be judged again."""
    with db.transaction():
        batches = _lock(db, inbox_ids)
        followers = Follower.of_edges(db, [each.edge_id for each in batches])
        late = [
            each.id
            for each in batches
            if len(inbox_ids) > 1 and followers[each.edge_id].is_late(each.content.series)
        ]
        batches = [each for each in batches if each.id not in late]

        write_samples_of_edges(db, {each.edge_id: each.content.series for each in batches})
        for each in batches:
            followers[each.edge_id].follow(each.content.series, each.content.clock.wall)
            archive_heads.record(db, each.edge_id, each.content.archive_heads, each.received_at)
        Follower.save_all(db, followers)
        for edge_id in deeds.edges_with_some(db, [each.edge_id for each in batches]):
            deeds.apply_waiting(db, edge_id)
        _mark_stored(db, batches)

    for each in batches:
        SAMPLES_STORED.inc(each.content.sample_count)
        STORING_DELAY.observe(time.time() - each.received_at.timestamp())
    return late


def _lock(db: Connection, inbox_ids: Sequence[int]) -> list[_Waiting]:
    rows = db.execute(
        "SELECT id, edge_id, spooled_at, received_at, payload FROM inbox"
        f" WHERE id = ANY(%s::bigint[]) AND {inbox.IS_NEXT} FOR UPDATE SKIP LOCKED",
        [list(inbox_ids)],
        binary=True,
    )
    return [_Waiting._make([*row[:4], batch.decode(row.payload)]) for row in rows]


def _mark_stored(db: Connection, batches: Sequence[_Waiting]) -> None:
    # The edges before the inbox, as when a batch is received, or the two could deadlock.
    db.execute(
        """
        UPDATE edges SET current_at = greatest(current_at, spooled),
            started_at = greatest(started_at, started)
        FROM unnest(%s::int[], %b::timestamptz[], %b::timestamptz[]) AS new (id, spooled, started)
        WHERE edges.id = new.id
        """,
        [
            [each.edge_id for each in batches],
            [each.spooled_at for each in batches],
            [to_datetime(each.content.started) for each in batches],
        ],
    )
    db.execute(
        "UPDATE inbox SET state = 'stored', payload = NULL, touched_at = clock_timestamp()"
        " WHERE id = ANY(%s::bigint[])",
        [[each.id for each in batches]],
    )
