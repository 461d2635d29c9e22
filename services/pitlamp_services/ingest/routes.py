"""Where edges deliver."""

from typing import Annotated

from fastapi import APIRouter, Header, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from pitlamp import batch, sync
from pitlamp.batch import Batch, ClockReading
from pitlamp.errors import first_problem
from pitlamp.sync import Acknowledgement, BatchRefusal
from pitlamp_services.access.policy import edges_only
from pitlamp_services.ingest import inbox
from pitlamp_services.refusals import RefusalError
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(tags=["sync"])

_BODY = {"required": True, "content": {batch.MEDIA_TYPE: {"schema": {"format": "binary"}}}}


@router.post(sync.BATCHES_PATH, openapi_extra={"requestBody": _BODY})
@edges_only
async def deliver_batch(
    request: Request,
    pool: Unscoped,
    clock: Annotated[str | None, Header(alias=sync.CLOCK_HEADER)] = None,
) -> Acknowledgement:
    """Answers only once the batch is committed. Sending it again changes nothing."""
    payload = await request.body()

    def commit() -> Acknowledgement:
        content = _decode(payload)
        with pool.connection() as db:
            inbox_id = inbox.receive(db, request.state.edge_id, payload, content, _sent_at(clock))
        if inbox_id is not None:
            request.app.state.waker.wake(inbox_id)
        digest = batch.digest(payload)
        return Acknowledgement(epoch=content.epoch, sequence=content.sequence, digest=digest)

    return await run_in_threadpool(commit)


def _decode(payload: bytes) -> Batch:
    try:
        return batch.decode(payload)
    except batch.MalformedBatchError as error:
        raise RefusalError(400, BatchRefusal.MALFORMED, str(error)) from None
    except batch.OversizedBatchError as error:
        raise RefusalError(413, BatchRefusal.OVERSIZED, str(error)) from None
    except batch.UnknownBatchVersionError as error:
        raise RefusalError(415, BatchRefusal.UNKNOWN_VERSION, str(error)) from None


def _sent_at(header: str | None) -> ClockReading:
    try:
        return ClockReading.model_validate_json(header or "")
    except ValidationError as error:
        cause = first_problem(error) if header else "it is missing"
        raise RefusalError(400, "invalid_request", f"{sync.CLOCK_HEADER} header: {cause}") from None
