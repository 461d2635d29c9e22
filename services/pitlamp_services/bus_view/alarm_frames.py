"""Orders the frames around an alarm from its edge, and reads them once they are here."""

from datetime import UTC, datetime
from typing import Literal

from psycopg.rows import class_row
from psycopg.types.json import Jsonb
from pydantic import BaseModel, Field, ValidationError

from pitlamp.errors import first_problem
from pitlamp.orders import (
    ARCHIVED_EXCHANGES,
    EXCHANGES_PART,
    PCAP_PART,
    Excerpt,
    Exchange,
    ReadFrames,
)
from pitlamp_services.commissioning import jobs
from pitlamp_services.commissioning.jobs import Job
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.health import profiles
from pitlamp_services.health.alarms import Alarm
from pitlamp_services.refusals import RefusalError


class AlarmFrames(BaseModel):
    state: Literal["not_ordered", "waiting", "edge_away", "failed", "done"] = Field(
        description="`edge_away` waits too. After 7 days, `done` is `not_ordered` again."
    )
    around: datetime
    last_contact_at: datetime | None = Field(description="The edge's.")
    jobs_ahead: int = 0
    error: str | None = None
    excerpt: Excerpt | None = None
    exchanges: list[Exchange] = []


def order(db: Connection, alarm: Alarm) -> AlarmFrames:
    """Asking again while the edge has not answered orders nothing more."""
    db.execute("SELECT id FROM alarms WHERE id = %s FOR NO KEY UPDATE", [alarm.id])
    job = _latest_job(db, alarm)
    if job is None or job.state != "waiting":
        jobs.add(db, alarm.edge_id, _task_for(db, alarm))
    return read(db, alarm)


def read(db: Connection, alarm: Alarm) -> AlarmFrames:
    edge, job = registry.get_edge(db, alarm.edge_id), _latest_job(db, alarm)
    frames = AlarmFrames(
        state="not_ordered", around=alarm.began_at, last_contact_at=edge.last_contact_at
    )
    if job is None:
        return frames
    if job.state == "waiting":
        frames.state = "edge_away" if edge.is_away else "waiting"
        query = "SELECT id FROM jobs WHERE edge_id = %s AND state = 'waiting' AND id < %s"
        frames.jobs_ahead = db.execute(query, [edge.id, job.id]).rowcount
    elif job.state == "failed":
        frames.state, frames.error = "failed", job.error
    elif part := jobs.part_of(db, job.id, EXCHANGES_PART):
        try:
            frames.exchanges = ARCHIVED_EXCHANGES.validate_json(part)
            frames.state, frames.excerpt = "done", Excerpt.model_validate(job.result)
        except ValidationError as error:
            frames.state = "failed"
            frames.error = f"the edge's answer cannot be read: {first_problem(error)}"
    return frames


def pcap_of(db: Connection, alarm: Alarm) -> bytes:
    job = _latest_job(db, alarm)
    pcap = jobs.part_of(db, job.id, PCAP_PART) if job and job.state == "done" else None
    if pcap is None:
        raise RefusalError(409, "not_fetched", "fetch this alarm's frames from its edge first")
    return pcap


def _task_for(db: Connection, alarm: Alarm) -> ReadFrames:
    source = profiles.described(db, alarm.asset_id).source if alarm.asset_id else None
    return ReadFrames(source=source or None, around=alarm.began_at.astimezone(UTC))


def _latest_job(db: Connection, alarm: Alarm) -> Job | None:
    query = "SELECT * FROM jobs WHERE edge_id = %s AND task = %s ORDER BY id DESC LIMIT 1"
    task = Jsonb(_task_for(db, alarm).model_dump(mode="json"))
    return db.cursor(row_factory=class_row(Job)).execute(query, [alarm.edge_id, task]).fetchone()
