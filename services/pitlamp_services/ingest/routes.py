"""Where edges deliver."""

from typing import Annotated

from fastapi import APIRouter, Header, Request
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from pitlamp import sync
from pitlamp.batch import ClockReading
from pitlamp.errors import first_problem
from pitlamp.orders import Received
from pitlamp.sync import Acknowledgement, EdgeStatus, OutOfStep
from pitlamp_services.access.policy import edges_only
from pitlamp_services.ingest.delivery import Delivery
from pitlamp_services.ingest.reception import Reception
from pitlamp_services.refusals import RefusalError
from pitlamp_services.web.dependencies import FILE_BODY

router = APIRouter(tags=["sync"])

_Clock = Annotated[str | None, Header(alias=sync.CLOCK_HEADER)]
_Status = Annotated[str | None, Header(alias=sync.STATUS_HEADER)]
_After = Annotated[str | None, Header(alias=sync.AFTER_HEADER, pattern=sync.MARK_PATTERN)]


@router.post(sync.BATCHES_PATH, openapi_extra=FILE_BODY, response_model=Acknowledgement)
@edges_only
async def deliver_batch(
    request: Request, clock: _Clock = None, status: _Status = None, after: _After = None
) -> Acknowledgement | JSONResponse:
    """Answers only once the batch is committed. Sending it again changes nothing."""
    reception: Reception = request.app.state.reception
    payload = await request.body()
    answer = await reception.take(
        Delivery(request.state.edge_id, payload, _sent_at(clock), _status(status), after)
    )
    return JSONResponse(answer.model_dump(), 409) if isinstance(answer, OutOfStep) else answer


@router.post(sync.CURRENT_PATH, openapi_extra=FILE_BODY)
@edges_only
async def deliver_current_values(request: Request, clock: _Clock = None) -> Received:
    """Each point's newest sample, as a batch, to show while a backlog drains."""
    reception: Reception = request.app.state.reception
    payload = await request.body()
    await reception.take_current_values(Delivery(request.state.edge_id, payload, _sent_at(clock)))
    return Received()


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
