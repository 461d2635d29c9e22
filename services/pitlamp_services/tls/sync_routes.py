"""Where edges learn of new authorities."""

from fastapi import APIRouter, Request

from pitlamp.rotation import TRUST_PATH, TrustChanges, Trusted
from pitlamp_services.access.policy import edges_only
from pitlamp_services.tls import authorities
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(tags=["sync"])


@router.post(TRUST_PATH)
@edges_only
def follow_authorities(request: Request, pool: Unscoped, given: Trusted) -> TrustChanges:
    """The certificate authorities that the edge should begin, and cease, to trust."""
    with pool.connection() as db:
        return authorities.changes_for(db, request.state.edge_id, given.fingerprints)
