"""The fleet in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import AwareDatetime, BaseModel, Field

from pitlamp.model import Name
from pitlamp_services.access.policy import EVERY_ROLE, MANUFACTURER, STAFF, Scope, allow
from pitlamp_services.fleet import archive_heads, enrolment, moves, overview, registry
from pitlamp_services.fleet.join_codes import join_code
from pitlamp_services.fleet.moves import Destination, Move
from pitlamp_services.fleet.registry import Edge, Organisation, Site
from pitlamp_services.web.dependencies import BaseUrl, Id, Page, SignedIn

router = APIRouter(prefix="/api/v1", tags=["fleet"])


class NewSite(BaseModel):
    name: Name
    organisation: Name = Field(description="The customer; made if it is new.")
    zone: Name | None = Field(None, description="Such as Europe/London; by default UTC.")


class SiteChange(BaseModel):
    zone: Name


class NewEdge(BaseModel):
    name: Name


class AddedEdge(BaseModel):
    edge: Edge
    enrolment_token: str = Field(description="Shown only this once.")
    join_code: str = Field(description="The same token, for `pitlamp edge join`.")


@router.get("/fleet")
@allow(EVERY_ROLE)
def read_fleet(visit: SignedIn, wanted: Annotated[overview.FleetSearch, Query()]) -> overview.Fleet:
    """Sites with their lights and edges, worst first."""
    with visit.database() as db:
        return overview.fleet(db, wanted)


@router.get("/organisations")
@allow(EVERY_ROLE)
def list_organisations(visit: SignedIn, page: Page) -> list[Organisation]:
    with visit.database() as db:
        return registry.all_organisations(db)[page]


@router.get("/sites")
@allow(EVERY_ROLE)
def list_sites(visit: SignedIn, page: Page) -> list[Site]:
    with visit.database() as db:
        return registry.all_sites(db)[page]


@router.post("/sites", status_code=201)
@allow(MANUFACTURER, scope=Scope.ADMIN)
def add_site(visit: SignedIn, new: NewSite) -> Site:
    with visit.database() as db:
        site = registry.ensure_site(db, new.organisation, new.name)
        return registry.set_zone(db, site.id, new.zone) if new.zone else site


@router.patch("/sites/{site_id}")
@allow(STAFF, scope=Scope.ADMIN)
def change_site(visit: SignedIn, site_id: Id, change: SiteChange) -> Site:
    with visit.database() as db:
        return registry.set_zone(db, site_id, change.zone)


@router.get("/sites/{site_id}/edges")
@allow(EVERY_ROLE)
def list_edges(visit: SignedIn, site_id: Id) -> list[Edge]:
    with visit.database() as db:
        return registry.edges_of(db, registry.get_site(db, site_id))


@router.post("/sites/{site_id}/edges", status_code=201)
@allow(STAFF, scope=Scope.ADMIN)
def add_edge(
    request: Request, visit: SignedIn, url: BaseUrl, site_id: Id, new: NewEdge
) -> AddedEdge:
    """For an edge that exists, this gives a token with which a replacement PC takes over."""
    with visit.database() as db:
        edge = registry.ensure_edge(db, registry.get_site(db, site_id), new.name)
        token = enrolment.issue_token(db, edge.id)
        code = join_code(db, request.app.state.settings, url, token)
        return AddedEdge(edge=edge, enrolment_token=token, join_code=code)


@router.post("/edges/{edge_id}/revoke", status_code=204)
@allow(STAFF, scope=Scope.ADMIN)
def revoke_edge(visit: SignedIn, edge_id: Id) -> None:
    with visit.database() as db:
        enrolment.revoke(db, edge_id)


@router.get("/edges/{edge_id}/archive-heads")
@allow(EVERY_ROLE)
def list_archive_heads(
    visit: SignedIn,
    edge_id: Id,
    before: AwareDatetime | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> archive_heads.Anchors:
    """For `pitlamp archive verify --key … --head …`."""
    with visit.database() as db:
        return archive_heads.anchors_of(db, edge_id, limit, before)


@router.get("/assets/{asset_id}/moves")
@allow(STAFF)
def list_moves(visit: SignedIn, asset_id: Id) -> list[Move]:
    with visit.database() as db:
        return moves.moves_of(db, asset_id)


@router.post("/assets/{asset_id}/moves", status_code=201)
@allow(MANUFACTURER, scope=Scope.ADMIN)
def move_asset(visit: SignedIn, asset_id: Id, destination: Destination) -> Move:
    """History stays with the customer at whose site it was measured."""
    with visit.database() as db:
        return moves.move(db, asset_id, destination)
