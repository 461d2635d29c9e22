"""Support requests in the REST API. They are in every tier."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from pitlamp.health.rules import Prose
from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.portal.languages import language_of
from pitlamp_services.support_requests import tickets
from pitlamp_services.support_requests.tickets import (
    Draft,
    SupportRequest,
    SupportSearch,
    SupportSummary,
)
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(prefix="/api/v1", tags=["support"])

Wanted = Annotated[SupportSearch, Query()]


class NewSupportMessage(BaseModel):
    text: Prose


@router.post("/alarms/{alarm_id}/support-requests", status_code=201)
@allow(EVERY_ROLE)
def open_support_request(
    request: Request, visit: SignedIn, alarm_id: Id, new: NewSupportMessage
) -> SupportRequest:
    draft = Draft(visit.session.user_id, language_of(request), new.text)
    with visit.database() as db:
        return tickets.open_from(db, alarm_id, draft)


@router.get("/support-requests")
@allow(EVERY_ROLE)
def list_support_requests(visit: SignedIn, wanted: Wanted) -> list[SupportSummary]:
    """Newest first."""
    with visit.database() as db:
        return tickets.search(db, wanted)


@router.get("/support-requests/{request_id}")
@allow(EVERY_ROLE)
def read_support_request(visit: SignedIn, request_id: Id) -> SupportRequest:
    with visit.database() as db:
        return tickets.get(db, request_id)


@router.post("/support-requests/{request_id}/comments", status_code=204)
@allow(EVERY_ROLE)
def comment_on_support_request(
    request: Request, visit: SignedIn, request_id: Id, new: NewSupportMessage
) -> None:
    """Refused with 409 once the request is closed."""
    draft = Draft(visit.session.user_id, language_of(request), new.text)
    with visit.database() as db:
        tickets.comment(db, request_id, draft)


@router.post("/support-requests/{request_id}/close", status_code=204)
@allow(EVERY_ROLE)
def close_support_request(visit: SignedIn, request_id: Id) -> None:
    with visit.database() as db:
        tickets.close(db, request_id)
