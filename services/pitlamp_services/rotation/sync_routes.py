"""Where edges change their keys, and learn of new authorities."""

from fastapi import APIRouter, Request

from pitlamp.orders import Received
from pitlamp.rotation import KEY_PATH, TRUST_PATH, KeyChange, TrustChanges, Trusted
from pitlamp_services.access.policy import edges_only
from pitlamp_services.identity.clients import Client
from pitlamp_services.rotation import authorities, edge_keys
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(tags=["sync"])


@router.post(KEY_PATH)
@edges_only
def change_edge_key(request: Request, pool: Unscoped, given: KeyChange) -> Received:
    """The old key and its tokens stop working at once."""
    with pool.connection() as db:
        edge_keys.change(db, request.state.edge_id, given, Client.of(request).address)
    return Received()


@router.post(TRUST_PATH)
@edges_only
def follow_authorities(request: Request, pool: Unscoped, given: Trusted) -> TrustChanges:
    """The certificate authorities that the edge should begin, and cease, to trust."""
    with pool.connection() as db:
        return authorities.changes_for(db, request.state.edge_id, given.fingerprints)
