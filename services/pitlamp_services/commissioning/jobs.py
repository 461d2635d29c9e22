"""Work for an edge. It waits until the edge is next in touch, however long that takes."""

from datetime import datetime
from typing import Any

from psycopg.rows import class_row
from psycopg.types.json import Jsonb
from pydantic import BaseModel, Field

from pitlamp import orders
from pitlamp.errors import PitlampError
from pitlamp.orders import DecodeAgain, Orders, Outcome, RawFrames, RawSegments, Standing, Task
from pitlamp_services.audit import log as audit
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import RefusalError, found, invalid

MOST_WAITING = 100
RAW_FRAMES_KEPT_FOR = "7 days"

HAS_ORDERS = """
    EXISTS (SELECT FROM jobs WHERE edge_id = edges.id AND state = 'waiting')
    OR answered_version <> (SELECT max(version) FROM configurations WHERE edge_id = edges.id)
"""


class Job(orders.Job):
    edge_id: int
    author: str
    created_at: datetime
    state: str = Field(description="`waiting` for the edge, `delivered` by it, `done` or `failed`.")
    error: str | None
    result: dict[str, Any] | None = Field(description="What was discovered, replaced or sent.")


def add(db: Connection, edge_id: int, task: Task) -> Job:
    if (
        isinstance(task, DecodeAgain | RawFrames)
        and task.start
        and task.end
        and task.end <= task.start
    ):
        raise invalid("the period ends before it starts")
    query = "SELECT count(*) AS jobs FROM jobs WHERE edge_id = %s AND state = 'waiting'"
    if one_row(db, query, [edge_id]).jobs >= MOST_WAITING:
        cause = f"{MOST_WAITING} jobs wait for this edge already; it must do some of them first"
        raise RefusalError(429, "busy", cause, retry_after=60)
    added = one_row(
        db,
        "INSERT INTO jobs (edge_id, task, author)"
        " VALUES (%s, %s, current_setting('pitlamp.actor')) RETURNING id",
        [edge_id, Jsonb(task.model_dump(mode="json"))],
    )
    audit.record_at_edge(db, "job.ordered", edge_id, job=added.id, task=task)
    return get(db, added.id)


def get(db: Connection, job_id: int) -> Job:
    cursor = db.cursor(row_factory=class_row(Job))
    return found(cursor.execute("SELECT * FROM jobs WHERE id = %s", [job_id]).fetchone(), "job")


def latest_of(db: Connection, edge_id: int) -> list[Job]:
    query = "SELECT * FROM jobs WHERE edge_id = %s ORDER BY id DESC LIMIT 20"
    return db.cursor(row_factory=class_row(Job)).execute(query, [edge_id]).fetchall()


def orders_for(db: Connection, edge_id: int, standing: Standing) -> Orders:
    """One at a time, and the configuration first, since jobs use it."""
    configurations.note_standing(db, edge_id, standing)
    newest = configurations.newest(db, edge_id)
    if newest and newest.version != standing.answered_version:
        return Orders(configuration=newest)
    _fail_what_an_old_edge_would_stall_on(db, edge_id)
    query = "SELECT id, task FROM jobs WHERE edge_id = %s AND state = 'waiting' ORDER BY id LIMIT 1"
    return Orders(
        job=db.cursor(row_factory=class_row(orders.Job)).execute(query, [edge_id]).fetchone()
    )


def take_part(db: Connection, edge_id: int, job_id: int, number: int, payload: bytes) -> None:
    with db.transaction():
        _require_waiting(db, edge_id, job_id)
        # An edge that starts the job again starts from part 0.
        db.execute("DELETE FROM job_parts WHERE job_id = %s AND number >= %s", [job_id, number])
        db.execute("INSERT INTO job_parts VALUES (%s, %s, %s)", [job_id, number, payload])


def part_of(db: Connection, job_id: int, number: int) -> bytes | None:
    query = "SELECT payload FROM job_parts WHERE job_id = %s AND number = %s"
    part = db.execute(query, [job_id, number], binary=True).fetchone()
    return bytes(part.payload) if part else None


def take_outcome(db: Connection, edge_id: int, job_id: int, outcome: Outcome) -> None:
    with db.transaction():
        kind = _require_waiting(db, edge_id, job_id)
        results: dict[str, BaseModel | None] = {
            "discover": outcome.discovery,
            "decode_again": outcome.replacement,
            "raw_frames": outcome.raw_segments,
            "read_frames": outcome.excerpt,
        }
        result = results[kind]
        if result is None:
            close(db, job_id, error=outcome.error or "the edge gave no result")
        else:
            state = "done" if kind in ("discover", "read_frames") else "delivered"
            content = Jsonb(result.model_dump(mode="json", exclude_unset=True))
            db.execute(
                "UPDATE jobs SET state = %s, result = %s, delivered_at = now() WHERE id = %s",
                [state, content, job_id],
            )


def close(
    db: Connection, job_id: int, result: dict[str, Any] | None = None, error: str | None = None
) -> None:
    db.execute(
        "UPDATE jobs SET state = %s, result = %s, error = %s WHERE id = %s",
        ["failed" if error else "done", result and Jsonb(result), error, job_id],
    )
    db.execute("DELETE FROM job_parts WHERE job_id = %s", [job_id])


def keep_raw_frames(db: Connection, job_id: int, sent: RawSegments) -> None:
    """Ends the job, but leaves its parts: they are its result."""
    arrived = one_row(
        db,
        "SELECT count(*) AS parts, coalesce(max(number) + 1, 0) AS numbered,"
        " coalesce(sum(length(payload)), 0) AS size FROM job_parts WHERE job_id = %s",
        [job_id],
    )
    if arrived != (sent.parts, sent.parts, sum(segment.size for segment in sent.segments)):
        raise PitlampError("the parts that arrived are not the segments that the edge names")
    db.execute("UPDATE jobs SET state = 'done' WHERE id = %s", [job_id])


def drop_old_raw_frames(db: Connection) -> None:
    db.execute(
        "DELETE FROM job_parts USING jobs WHERE jobs.id = job_id AND state = 'done'"
        f" AND delivered_at < now() - interval '{RAW_FRAMES_KEPT_FOR}'"
    )


def _fail_what_an_old_edge_would_stall_on(db: Connection, edge_id: int) -> None:
    """A release that reports no version cannot answer a job of a kind that it does not know."""
    db.execute(
        """
        UPDATE jobs SET state = 'failed', error = 'this edge is too old; update Pitlamp on it'
        FROM edges WHERE edges.id = edge_id AND edge_id = %s AND agent_version IS NULL
            AND state = 'waiting' AND task ->> 'kind' = 'read_frames'
        """,
        [edge_id],
    )


def _require_waiting(db: Connection, edge_id: int, job_id: int) -> str:
    query = (
        "SELECT task ->> 'kind' AS kind FROM jobs"
        " WHERE id = %s AND edge_id = %s AND state = 'waiting' FOR UPDATE"
    )
    return str(found(db.execute(query, [job_id, edge_id]).fetchone(), "waiting job").kind)
