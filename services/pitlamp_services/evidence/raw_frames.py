"""Orders the raw frames around an asset from its edge, and reads them once they are here."""

from collections.abc import Iterator

from pitlamp.evidence.report import Period
from pitlamp.orders import RawFrames, RawSegments, SentSegment
from pitlamp_services.commissioning import jobs
from pitlamp_services.commissioning.jobs import Job
from pitlamp_services.database import Connection
from pitlamp_services.health import profiles
from pitlamp_services.refusals import RefusalError, invalid


def order(db: Connection, asset_id: int, period: Period) -> Job:
    """Asking again while the edge has not answered gives the same job."""
    edge_id, task = _task_for(db, asset_id, period)
    for job in jobs.latest_of(db, edge_id):
        if job.task == task and job.state in ("waiting", "delivered"):
            return job
    return jobs.add(db, edge_id, task)


def delivery_for(db: Connection, asset_id: int, period: Period, job_id: int) -> RawSegments:
    """Refuses a job that was for something else, or that is not done."""
    job = jobs.get(db, job_id)
    if (job.edge_id, job.task) != _task_for(db, asset_id, period):
        raise invalid(f"job {job_id} is not for the raw frames of this asset and period")
    if job.state == "failed":
        raise RefusalError(409, "job_failed", f"job {job_id} has failed: {job.error}")
    if job.state != "done":
        raise RefusalError(409, "job_waiting", f"job {job_id} is not done yet", 5)
    return RawSegments.model_validate(job.result)


def segments_of(
    db: Connection, job_id: int, delivery: RawSegments
) -> Iterator[tuple[SentSegment, bytes]]:
    """Each segment's file, as the edge has it."""
    pending, number = bytearray(), 0
    for segment in delivery.segments:
        while len(pending) < segment.size:
            part = jobs.part_of(db, job_id, number)
            if part is None:
                cause = f"the raw frames of job {job_id} are no longer kept; order them again"
                raise RefusalError(410, "expired", cause)
            pending += part
            number += 1
        yield segment, bytes(pending[: segment.size])
        del pending[: segment.size]


def _task_for(db: Connection, asset_id: int, period: Period) -> tuple[int, RawFrames]:
    asset = profiles.described(db, asset_id)
    return asset.edge_id, RawFrames(source=asset.source or None, start=period.start, end=period.end)
