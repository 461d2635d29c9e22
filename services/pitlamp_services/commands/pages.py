"""A site's commands, and the page of one."""

from typing import Any

from fastapi import APIRouter, Request, Response

from pitlamp.times import to_datetime
from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.commands import consent, ordering, records
from pitlamp_services.commands.records import CommandSearch
from pitlamp_services.commands.routes import Wanted
from pitlamp_services.fleet import registry
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.places import site_place
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn

router = APIRouter(include_in_schema=False)


@router.get("/sites/{site_id}/commands")
@allow(EVERY_ROLE)
def commands_page(request: Request, visit: SignedIn, site_id: Id, wanted: Wanted) -> Response:
    with visit.database() as db:
        edges = [(e, ordering.offer_of(db, e.id)) for e in registry.edges_at(db, [site_id])]
    return page(
        request,
        "commands.html",
        edges=edges,
        longest_hours=consent.LONGEST_HOURS,
        **_commands(visit, site_id, wanted),
    )


@router.get("/sites/{site_id}/commands/live")
@allow(EVERY_ROLE)
def commands_stream(request: Request, admission: Ongoing, site_id: Id, wanted: Wanted) -> Response:
    return live_html(
        admission,
        site_id,
        lambda visit: render(request, "_commands.html", **_commands(visit, site_id, wanted)),
    )


@router.get("/commands/{command_id}")
@allow(EVERY_ROLE)
def command_page(request: Request, visit: SignedIn, command_id: Id) -> Response:
    return page(request, "command.html", **_command(visit, command_id))


@router.get("/commands/{command_id}/live")
@allow(EVERY_ROLE)
def command_stream(
    request: Request, visit: SignedIn, admission: Ongoing, command_id: Id
) -> Response:
    with visit.database() as db:
        site_id = records.get(db, command_id).site_id
    return live_html(
        admission,
        site_id,
        lambda now: render(request, "_command.html", **_command(now, command_id)),
    )


def _commands(visit: Visit, site_id: int, wanted: CommandSearch) -> dict[str, Any]:
    with visit.database() as db:
        return {
            "place": site_place(db, site_id),
            "consent": consent.in_force(db, site_id),
            "commands": records.at_site(db, site_id, wanted),
            "wanted": wanted,
        }


def _command(visit: Visit, command_id: int) -> dict[str, Any]:
    with visit.database() as db:
        command = records.get(db, command_id)
        output = None if visit.session.role.is_customer else records.output_of(db, command_id)
        return {
            "place": site_place(db, command.site_id),
            "command": command,
            "output": output,
            "clock": output and output.diagnostics and to_datetime(output.diagnostics.clock),
        }
