"""Finishes the jobs that edges have delivered, once the batches before them are stored.

What was decoded again goes into the historian. Workers do this, between batches.
"""

import logging
from collections.abc import Iterator
from typing import Any

import psycopg

from pitlamp import batch
from pitlamp.batch import Series
from pitlamp.errors import PitlampError
from pitlamp.orders import RawSegments, Replacement
from pitlamp.times import from_datetime, to_datetime
from pitlamp_services.audit import log as audit
from pitlamp_services.commissioning import jobs
from pitlamp_services.database import Connection
from pitlamp_services.health.following import Follower
from pitlamp_services.historian.replacement import replace_history

log = logging.getLogger(__name__)


def apply_next(db: Connection) -> bool:
    """All of one job or nothing of it. False if none is ready."""
    with db.transaction():
        job = db.execute(
            """
            SELECT jobs.id, edge_id, author, result, site_id, edges.name AS edge,
                task ->> 'kind' AS kind
            FROM jobs JOIN edges ON edges.id = edge_id
            WHERE state = 'delivered' AND NOT EXISTS (
                SELECT FROM inbox WHERE state = 'waiting' AND edge_id = jobs.edge_id
                    AND received_at < delivered_at
            )
            ORDER BY jobs.id LIMIT 1 FOR UPDATE OF jobs SKIP LOCKED
            """
        ).fetchone()
        if job is None:
            jobs.drop_old_raw_frames(db)
            return False
        try:
            with db.transaction():
                if job.kind == "raw_frames":
                    jobs.keep_raw_frames(db, job.id, RawSegments.model_validate(job.result))
                else:
                    _apply(db, job)
        except psycopg.OperationalError:
            raise
        except (PitlampError, psycopg.Error) as error:
            log.error("job %d has failed, and changed nothing: %s", job.id, error)
            jobs.close(db, job.id, error=str(error))
        except Exception as error:  # or it would stay first in line, before every other edge's
            log.exception("job %d has failed, and changed nothing", job.id)
            jobs.close(db, job.id, error=f"it failed unexpectedly ({type(error).__name__})")
    return True


def _apply(db: Connection, job: Any) -> None:
    replacement = Replacement.model_validate(job.result)
    periods = [(to_datetime(start), to_datetime(end)) for start, end in replacement.periods]
    health = Follower(db, job.edge_id)
    replaced = replace_history(
        db, job.edge_id, replacement.source, periods, _parts(db, job.id, replacement.parts)
    )
    health.judge_again(from_datetime(replaced.start))

    result = {
        "start": replaced.start.isoformat(),
        "end": periods[-1][1].isoformat(),
        "removed": replaced.removed,
        "added": replaced.added,
    }
    jobs.close(db, job.id, result)
    audit.act_as(db, job.author, "")
    audit.record_at_site(
        db, "history.decoded_again", job.site_id, edge=job.edge, job=job.id, **result
    )


def _parts(db: Connection, job_id: int, count: int) -> Iterator[list[Series]]:
    for number in range(count):
        part = jobs.part_of(db, job_id, number)
        if part is None:
            raise PitlampError(f"part {number} of {count} never arrived")
        yield batch.decode(part).series
