"""Commands and consent in the REST API, and where edges call for theirs."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field

from pitlamp import commands
from pitlamp.commands import Answer, Call, Output, ReadNow, Task, Writable
from pitlamp.model import Name
from pitlamp_services.access.policy import (
    EVERY_ROLE,
    STAFF,
    Feature,
    Role,
    Scope,
    allow,
    edges_only,
)
from pitlamp_services.commands import consent, display, ordering, records
from pitlamp_services.commands.consent import Consent, NewConsent
from pitlamp_services.commands.display import Display
from pitlamp_services.commands.long_poll import LongPolls
from pitlamp_services.commands.ordering import NewCommand, NewWrite
from pitlamp_services.commands.records import CommandRecord, CommandSearch
from pitlamp_services.historian import readings
from pitlamp_services.refusals import invalid
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(tags=["commands"])

Wanted = Annotated[CommandSearch, Query()]

_ENGINEER = frozenset({Role.SERVICE_ENGINEER})
_CUSTOMER_ADMIN = frozenset({Role.CUSTOMER_ADMIN})


class NewEdgeCommand(NewCommand):
    kind: Literal["restart", "logs", "diagnostics"]
    source: Name | None = Field(None, description="The one to restart.")

    def task(self) -> Task:
        if (self.kind == "restart") != (self.source is not None):
            raise invalid("`source` goes with a restart, which needs it")
        if self.source:
            return commands.Restart(source=self.source)
        return commands.FetchLogs() if self.kind == "logs" else commands.Diagnose()


@router.post(commands.COMMANDS_PATH, tags=["sync"])
@edges_only
async def call_for_commands(request: Request, call: Call) -> Answer:
    polls: LongPolls = request.app.state.long_polls
    return await polls.answer(request, call)


@router.post("/api/v1/assets/{asset_id}/read-now", status_code=202)
@allow(STAFF)
def read_now(visit: SignedIn, asset_id: Id, new: NewCommand | None = None) -> CommandRecord:
    """Have the edge read this asset out of turn. The values arrive like any others."""
    with visit.database() as db:
        asset = readings.get_asset(db, asset_id)
        life = (new or NewCommand()).expires_in
        return ordering.order(db, asset.edge_id, ReadNow(asset=asset.name), life)


@router.get("/api/v1/assets/{asset_id}/writable-points")
@allow(STAFF)
def list_writable_points(visit: SignedIn, asset_id: Id) -> list[Writable]:
    """From the edge's allow-list, as it was when the edge last started."""
    with visit.database() as db:
        return ordering.writable_points(db, readings.get_asset(db, asset_id))


@router.post("/api/v1/assets/{asset_id}/writes", status_code=202)
@allow(_ENGINEER)
def write_point(visit: SignedIn, asset_id: Id, new: NewWrite) -> CommandRecord:
    """Refused with 403 `not_allowed` by the edge's allow-list, or `consent_required`."""
    with visit.database() as db:
        return ordering.order_write(db, readings.get_asset(db, asset_id), new)


@router.post("/api/v1/assets/{asset_id}/display")
@allow(EVERY_ROLE, Feature.PARAMETERS, Scope.READ)
def keep_on_display(visit: SignedIn, asset_id: Id) -> Display:
    """For 30 seconds more, a polling edge gives this asset extra turns."""
    with visit.database() as db:
        return display.renew(db, asset_id)


@router.post("/api/v1/edges/{edge_id}/commands", status_code=202)
@allow(STAFF)
def command_edge(visit: SignedIn, edge_id: Id, new: NewEdgeCommand) -> CommandRecord:
    """Restart a source, or fetch the edge's logs or diagnostics."""
    with visit.database() as db:
        return ordering.order(db, edge_id, new.task(), new.expires_in)


@router.get("/api/v1/sites/{site_id}/commands")
@allow(EVERY_ROLE)
def list_commands(visit: SignedIn, site_id: Id, wanted: Wanted) -> list[CommandRecord]:
    """Newest first."""
    with visit.database() as db:
        return records.at_site(db, site_id, wanted)


@router.get("/api/v1/commands/{command_id}")
@allow(EVERY_ROLE)
def read_command(visit: SignedIn, command_id: Id) -> CommandRecord:
    with visit.database() as db:
        return records.get(db, command_id)


@router.get("/api/v1/commands/{command_id}/output")
@allow(STAFF)
def read_command_output(visit: SignedIn, command_id: Id) -> Output:
    """The logs or diagnostics, which are kept for 30 days."""
    with visit.database() as db:
        return records.output_of(db, command_id)


@router.post("/api/v1/commands/{command_id}/cancel")
@allow(STAFF | _CUSTOMER_ADMIN)
def cancel_command(visit: SignedIn, command_id: Id) -> CommandRecord:
    """Refused with 409 `not_waiting` once it has left the centre."""
    with visit.database() as db:
        return records.cancel(db, command_id)


@router.get("/api/v1/sites/{site_id}/write-consent")
@allow(EVERY_ROLE)
def read_consent(visit: SignedIn, site_id: Id) -> Consent | None:
    with visit.database() as db:
        return consent.in_force(db, site_id)


@router.put("/api/v1/sites/{site_id}/write-consent")
@allow(_CUSTOMER_ADMIN, scope=Scope.ADMIN)
def grant_consent(visit: SignedIn, site_id: Id, new: NewConsent) -> Consent:
    """It replaces any that is in force."""
    with visit.database() as db:
        return consent.grant(db, site_id, new)


@router.delete("/api/v1/sites/{site_id}/write-consent", status_code=204)
@allow(_CUSTOMER_ADMIN, scope=Scope.ADMIN)
def withdraw_consent(visit: SignedIn, site_id: Id) -> None:
    """Also cancels the writes that are waiting."""
    with visit.database() as db:
        consent.withdraw(db, site_id)
