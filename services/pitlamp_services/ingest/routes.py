"""Where edges deliver."""

import time
from typing import Annotated

from fastapi import APIRouter, Header, Request
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from pitlamp import batch, sync
from pitlamp.batch import Batch, ClockReading
from pitlamp.errors import first_problem
from pitlamp.orders import Received
from pitlamp.sync import Acknowledgement, BatchRefusal, EdgeStatus
from pitlamp_services.access.policy import edges_only
from pitlamp_services.historian import previews
from pitlamp_services.ingest import continuity, inbox
from pitlamp_services.ingest.outlook import outlook_of
from pitlamp_services.ingest.pace import MOST_WAITING_SAMPLES
from pitlamp_services.refusals import RefusalError
from pitlamp_services.web.dependencies import FILE_BODY, RawBody, Unscoped

router = APIRouter(tags=["sync"])

_WORTH_A_BATCH = 200


@router.post(sync.BATCHES_PATH, openapi_extra=FILE_BODY, response_model=Acknowledgement)
@edges_only
def deliver_batch(
    request: Request,
    pool: Unscoped,
    payload: RawBody,
    clock: Annotated[str | None, Header(alias=sync.CLOCK_HEADER)] = None,
    status: Annotated[str | None, Header(alias=sync.STATUS_HEADER)] = None,
    after: Annotated[
        str | None, Header(alias=sync.AFTER_HEADER, pattern=r"^[0-9a-f]{1,10}$")
    ] = None,
) -> Acknowledgement | JSONResponse:
    """Answers only once the batch is committed. Sending it again changes nothing."""
    edge_id, state, its_status = request.state.edge_id, request.app.state, _status(status)
    with pool.connection() as db:
        outlook = outlook_of(db, edge_id)
        if outlook.waiting_samples >= MOST_WAITING_SAMPLES:
            cause = f"{outlook.waiting_samples:,} of this edge's samples have yet to be stored"
            raise RefusalError(429, BatchRefusal.BUSY, cause)
        content, sent_at = _decode(payload), _sent_at(clock)
        with db.transaction():
            if after:
                if not continuity.advance(db, edge_id, after, sync.mark_of(payload), content):
                    return JSONResponse(continuity.refuse(db, edge_id, after).model_dump(), 409)
                continuity.flag_if_misdated(db, edge_id, content, sent_at, time.time_ns() // 1000)
            inbox_id = inbox.receive(db, edge_id, payload, content, sent_at, its_status)
        if inbox_id is not None:
            state.waker.wake()
        has_backlog = content.sample_count >= _WORTH_A_BATCH and bool(its_status.backlog)
        wait = state.pace.seconds_for(db, outlook.waiting_batches, has_backlog)
    return Acknowledgement(
        epoch=content.epoch,
        sequence=content.sequence,
        digest=batch.digest(payload),
        has_orders=outlook.has_orders,
        is_watched=outlook.is_watched,
        has_commands=outlook.has_commands,
        is_behind=outlook.is_behind,
        wait_seconds=wait,
    )


@router.post(sync.CURRENT_PATH, openapi_extra=FILE_BODY)
@edges_only
def deliver_current_values(
    request: Request,
    pool: Unscoped,
    payload: RawBody,
    clock: Annotated[str | None, Header(alias=sync.CLOCK_HEADER)] = None,
) -> Received:
    """Each point's newest sample, as a batch, to show while a backlog drains."""
    content, sent_at = _decode(payload), _sent_at(clock)
    with pool.connection() as db:
        previews.take(db, request.state.edge_id, content, sent_at)
    return Received()


def _decode(payload: bytes) -> Batch:
    try:
        return batch.decode(payload)
    except batch.MalformedBatchError as error:
        raise RefusalError(400, BatchRefusal.MALFORMED, str(error)) from None
    except batch.OversizedBatchError as error:
        raise RefusalError(413, BatchRefusal.OVERSIZED, str(error)) from None
    except batch.UnknownBatchVersionError as error:
        raise RefusalError(415, BatchRefusal.UNKNOWN_VERSION, str(error)) from None


def _status(header: str | None) -> EdgeStatus:
    try:
        return EdgeStatus.model_validate_json(header or "{}")
    except ValidationError as error:
        cause = f"{sync.STATUS_HEADER} header: {first_problem(error)}"
        raise RefusalError(400, "invalid_request", cause) from None


def _sent_at(header: str | None) -> ClockReading:
    try:
        return ClockReading.model_validate_json(header or "")
    except ValidationError as error:
        cause = first_problem(error) if header else "it is missing"
        raise RefusalError(400, "invalid_request", f"{sync.CLOCK_HEADER} header: {cause}") from None
