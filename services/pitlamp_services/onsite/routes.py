"""The centre's routes for sites' own portals."""

import gzip

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ValidationError

from pitlamp.errors import first_problem
from pitlamp.onsite import EXCHANGE_PATH
from pitlamp_services.access.policy import EVERY_ROLE, Scope, allow, edges_only
from pitlamp_services.audit import log as audit
from pitlamp_services.database import RowId
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices
from pitlamp_services.identity.clients import Client
from pitlamp_services.identity.user_routes import Link
from pitlamp_services.onsite import answering, passes
from pitlamp_services.onsite.messages import Call
from pitlamp_services.refusals import invalid
from pitlamp_services.web.dependencies import FILE_BODY, Id, RawBody, SignedIn, Unscoped

router = APIRouter()

_WORTH_COMPRESSING = 1000


class WantedPass(BaseModel):
    edge_id: RowId


@router.post(EXCHANGE_PATH, tags=["sync"], openapi_extra=FILE_BODY)
@edges_only
def exchange_with_portal(request: Request, pool: Unscoped, body: RawBody) -> Response:
    """Takes what was done on the site, and gives what has changed at the centre. Both are JSON."""
    try:
        call = Call.model_validate_json(body)
    except ValidationError as error:
        raise invalid(first_problem(error)) from None
    with pool.connection() as db:
        answer = answering.answer(db, request.state.edge_id, call, Client.of(request).address)

    content, headers = answer.model_dump_json(exclude_defaults=True).encode(), {}
    if len(content) > _WORTH_COMPRESSING:
        content, headers = gzip.compress(content), {"Content-Encoding": "gzip"}
    return Response(content, headers=headers, media_type="application/json")


@router.post("/api/v1/devices/{device_id}/passes", status_code=201, tags=["users"])
@allow(EVERY_ROLE, scope=Scope.ADMIN, unscoped=True)
def issue_pass(visit: SignedIn, pool: Unscoped, device_id: Id, wanted: WantedPass) -> Link:
    """Enrols one's own device, or that of a user whom one administers, at a site's own portal."""
    with visit.database() as db:
        device, edge = devices.get(db, device_id), registry.get_edge(db, wanted.edge_id)
    with pool.connection() as db, db.transaction():
        audit.act_as(db, visit.session.email, visit.client.address)
        return Link(link=passes.issue_at_centre(db, edge.id, device, visit.session.user_id))
