"""How an edge gets in."""

from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request
from pydantic import BaseModel

from pitlamp import sync
from pitlamp_services.access.policy import public
from pitlamp_services.fleet import edge_tokens, enrolment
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
