"""`pitlamp admin onsite`."""

from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_services.command_line import EdgeName, SiteName, checked, print_table
from pitlamp_services.database import Connection, operator_database
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices, users
from pitlamp_services.identity.devices import Device, NewDevice
from pitlamp_services.onsite import allowing, passes
from pitlamp_services.settings import DataDir

commands = command_group("Sites' own portals.")


@commands.command("allow")
def allow(
    site: SiteName,
    url: Annotated[str, typer.Option(help="Where tablets on the site reach the portal.")],
    edge: EdgeName = None,
    days: Annotated[
        int, typer.Option(help="How long it stays open without hearing from the centre.")
    ] = allowing.DEFAULT_DAYS,
    data_dir: DataDir = None,
) -> None:
    """Give an edge's PC a copy of its site's users, devices and tiers, for `pitlamp onsite`."""
    terms = checked(allowing.Terms, url=url, days=days)
    with operator_database(data_dir) as db:
        if passes.is_on_site(db):
            raise PitlampError("this is a site's own portal; run that at the centre")
        allowing.allow(db, registry.chosen_edge(db, site, edge), terms)
    print(f"{site} may have its own portal at {url}")


@commands.command("withdraw")
def withdraw(site: SiteName, edge: EdgeName = None, data_dir: DataDir = None) -> None:
    """Close a site's portal. At its next call, the PC erases its users."""
    with operator_database(data_dir) as db:
        allowing.withdraw(db, registry.chosen_edge(db, site, edge))
    print(f"{site} may not have its own portal")


@commands.command("list")
def list_portals(data_dir: DataDir = None) -> None:
    """List the edges that may have a portal."""
    with operator_database(data_dir) as db:
        rows = [
            (p.site, p.edge, p.url, p.days, to_iso(p.heard_at) if p.heard_at else "never")
            for p in allowing.portals(db)
        ]
    print_table(("site", "edge", "address", "days", "last call"), rows)


@commands.command("pass")
def issue_pass(
    email: str,
    site: Annotated[str | None, typer.Option(help="Needed at the centre.")] = None,
    edge: EdgeName = None,
    mac: Annotated[str | None, typer.Option(help="If the user has several devices.")] = None,
    label: Annotated[str | None, typer.Option(help="If several have that MAC address.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Print a link that enrols a device at a site's portal. It works at the centre or on the PC."""
    with operator_database(data_dir) as db:
        device = _chosen_device(db, email, mac and checked(NewDevice, mac=mac).mac, label)
        if passes.is_on_site(db):
            link = passes.issue_on_site(db, device)
        elif site:
            edge_id = registry.chosen_edge(db, site, edge).id
            link = passes.issue_at_centre(db, edge_id, device, passes.OPERATOR)
        else:
            raise PitlampError("say which site's portal with --site")
    print(link)


def _chosen_device(db: Connection, email: str, mac: str | None, label: str | None) -> Device:
    user = users.find_by_email(db, email)
    live = [each for each in devices.of_user(db, user.id) if not each.revoked_at] if user else []
    if not live:
        raise PitlampError(f"no device of {email} is known here: see `pitlamp admin user list`")
    matching = [each for each in live if mac in (None, each.mac) and label in (None, each.label)]
    if len(matching) != 1:
        choices = ", ".join(f"{each.mac} ({each.label})" for each in live)
        raise PitlampError(f"say which device with --mac or --label: {choices}")
    return matching[0]
