"""How an edge gets in, and the fleet in the REST API."""

from typing import Annotated, Literal

from fastapi import APIRouter, Form
from pydantic import BaseModel

from pitlamp import sync
from pitlamp_services.fleet import edge_tokens, enrolment, registry
from pitlamp_services.fleet.registry import Edge, Site
from pitlamp_services.web.dependencies import Database, Id
from pitlamp_services.web.problems import found

router = APIRouter()


class TokenRequest(BaseModel):
    grant_type: str = ""
    client_assertion_type: str = ""
    client_assertion: str = ""


class Grant(BaseModel):
    access_token: str
    token_type: Literal["Bearer"] = "Bearer"
    expires_in: int = edge_tokens.LIFETIME_SECONDS


@router.post(sync.ENROL_PATH, tags=["sync"])
def enrol_edge(pool: Database, request: sync.EnrolmentRequest) -> sync.Enrolment:
    with pool.connection() as db:
        return enrolment.enrol(db, request)


@router.post(sync.TOKEN_PATH, tags=["sync"])
def grant_edge_token(pool: Database, form: Annotated[TokenRequest, Form()]) -> Grant:
    with pool.connection() as db:
        return Grant(access_token=edge_tokens.grant(db, form.model_dump()))


@router.get("/api/v1/sites", tags=["fleet"])
def list_sites(pool: Database) -> list[Site]:
    with pool.connection() as db:
        return registry.all_sites(db)


@router.get("/api/v1/sites/{site_id}/edges", tags=["fleet"])
def list_edges(pool: Database, site_id: Id) -> list[Edge]:
    with pool.connection() as db:
        return registry.edges_of(db, found(registry.find_site(db, site_id), "site"))
