"""Where an edge gets its place in the VPN."""

from fastapi import APIRouter, Request

from pitlamp.vpn import LEASE_PATH, Lease, LeaseRequest
from pitlamp_services.access.policy import edges_only
from pitlamp_services.identity.clients import Client
from pitlamp_services.vpn import leases
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(tags=["sync"])


@router.post(LEASE_PATH)
@edges_only
def lease_vpn_address(request: Request, pool: Unscoped, wanted: LeaseRequest) -> Lease:
    caller = Client.of(request).address
    with pool.connection() as db:
        return leases.grant(db, request.state.edge_id, wanted.public_key, caller)
