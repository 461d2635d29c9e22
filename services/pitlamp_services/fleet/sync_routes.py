"""How an edge gets in, and changes its key."""

from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request
from pydantic import BaseModel

from pitlamp import sync
from pitlamp.orders import Received
from pitlamp.rotation import KEY_PATH, KeyChange
from pitlamp_services.access.policy import edges_only, public
from pitlamp_services.fleet import edge_tokens, enrolment, key_rotation
from pitlamp_services.identity.clients import Client
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(tags=["sync"])


class TokenRequest(BaseModel):
    grant_type: str = ""
    client_assertion_type: str = ""
    client_assertion: str = ""


class Grant(BaseModel):
    access_token: str
    token_type: Literal["Bearer"] = "Bearer"
    expires_in: int = edge_tokens.LIFETIME_SECONDS


@router.post(sync.ENROL_PATH)
@public
def enrol_edge(request: Request, pool: Unscoped, given: sync.EnrolmentRequest) -> sync.Enrolment:
    with pool.connection() as db:
        return enrolment.enrol(db, given, Client.of(request).address)


@router.post(sync.TOKEN_PATH)
@public
def grant_edge_token(pool: Unscoped, form: Annotated[TokenRequest, Form()]) -> Grant:
    with pool.connection() as db:
        return Grant(access_token=edge_tokens.grant(db, form.model_dump()))


@router.post(KEY_PATH)
@edges_only
def change_edge_key(request: Request, pool: Unscoped, given: KeyChange) -> Received:
    """The old key and its tokens stop working at once."""
    with pool.connection() as db:
        key_rotation.change(db, request.state.edge_id, given, Client.of(request).address)
    return Received()
