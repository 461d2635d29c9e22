"""The audit log in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query

from pitlamp_services.access.policy import ADMINISTRATORS, Scope, allow
from pitlamp_services.audit import log
from pitlamp_services.web.dependencies import SignedIn

router = APIRouter(prefix="/api/v1", tags=["audit"])


Before = Annotated[int | None, Query(ge=1, lt=2**63)]
Action = Annotated[str, Query(pattern=r"^[a-z_.]*$", description="Its beginning.")]


@router.get("/audit")
@allow(ADMINISTRATORS, scope=Scope.ADMIN)
def read_audit_log(
    visit: SignedIn,
    before: Before = None,
    action: Action = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> log.AuditPage:
    """Newest first."""
    with visit.database() as db:
        return log.page_of(db, limit, before, action)
