"""The audit log in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from pitlamp_services.access.policy import ADMINISTRATORS, Scope, allow
from pitlamp_services.audit import log
from pitlamp_services.web.dependencies import SignedIn

router = APIRouter(prefix="/api/v1", tags=["audit"])


class AuditPage(BaseModel):
    entries: list[log.Entry]
    next_before: int | None = Field(description="The `before` of the next page, if any.")


@router.get("/audit")
@allow(ADMINISTRATORS, scope=Scope.ADMIN)
def read_audit_log(
    visit: SignedIn,
    before: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    action: Annotated[str, Query(pattern=r"^[a-z_.]*$", description="Its beginning.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> AuditPage:
    """Newest first."""
    with visit.database() as db:
        entries = log.newest(db, limit + 1, before, action)
    next_before = entries[limit - 1].id if len(entries) > limit else None
    return AuditPage(entries=entries[:limit], next_before=next_before)
