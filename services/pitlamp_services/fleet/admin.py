"""`pitlamp admin site` and `pitlamp admin edge`."""

import re
import sys
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_services.command_line import SiteName, print_table
from pitlamp_services.database import operator_database
from pitlamp_services.fleet import archive_heads, enrolment, registry
from pitlamp_services.fleet.join_codes import join_code
from pitlamp_services.settings import DataDir, load_settings

sites = command_group("Customers' sites.")
edges = command_group("The agents on those sites.")


@sites.command("add")
def add_site(
    name: str,
    organisation: Annotated[str, typer.Option(help="The customer; made if it is new.")],
    data_dir: DataDir = None,
) -> None:
    """Add a site."""
    with operator_database(data_dir, create=True) as db:
        site = registry.ensure_site(db, organisation, name)
    print(f"{site.name} is site {site.id}, of {site.organisation}")


@sites.command("list")
def list_sites(data_dir: DataDir = None) -> None:
    """List the sites."""
    with operator_database(data_dir) as db:
        rows = [(site.id, site.organisation, site.name) for site in registry.all_sites(db)]
    print_table(("id", "organisation", "site"), rows)


@edges.command("add")
def add_edge(
    name: str,
    site: SiteName,
    as_code: Annotated[
        bool, typer.Option("--join-code", help="Print the code for `pitlamp edge join` instead.")
    ] = False,
    url: Annotated[
        str | None, typer.Option(help="Where the edge finds us. [default: $PITLAMP_PUBLIC_URL]")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Add an edge, and print its one-time enrolment token.

    For an edge that exists, this gives a new token, with which a replacement PC takes over its
    assets and history.
    """
    settings = load_settings(data_dir)
    url = url or settings.public_url
    if (as_code or url) and not re.fullmatch(r"https?://[^/\s]+/?", url or ""):
        raise PitlampError("a join code needs PITLAMP_PUBLIC_URL or --url, as https://HOST[:PORT]")
    with operator_database(data_dir) as db:
        edge = registry.ensure_edge(db, registry.site_named(db, site), name)
        token = enrolment.issue_token(db, edge.id)
        code = join_code(db, settings, url, token) if url else None

    within = f"within {enrolment.TOKEN_DAYS} days"
    if as_code:
        advice = f"Give this to `pitlamp edge join` {within}:"
    elif code:
        advice = f"On the edge, {within}:\n\n  pitlamp edge join {code}\n\nOr as enrolment_token:"
    else:
        advice = f"For a join code, give --url. Or set this as enrolment_token {within}:"
    print(advice, file=sys.stderr)
    print(code if as_code else token)


@edges.command("revoke")
def revoke_edge(name: str, site: SiteName, data_dir: DataDir = None) -> None:
    """Shut an edge out at once. Its history stays."""
    with operator_database(data_dir) as db:
        enrolment.revoke(db, registry.edge_named(db, registry.site_named(db, site), name).id)
    print(f"{name} is revoked")


@edges.command("heads")
def list_archive_heads(
    name: str,
    site: SiteName,
    limit: Annotated[int, typer.Option(min=1, max=10**9)] = 20,
    data_dir: DataDir = None,
) -> None:
    """Show an edge's keys and its raw archives' newest heads, for `pitlamp archive verify`."""
    with operator_database(data_dir) as db:
        edge = registry.edge_named(db, registry.site_named(db, site), name)
        anchors = archive_heads.anchors_of(db, edge.id, limit)
    for key in anchors.keys:
        print(f"key {key}")
    rows = [
        (to_iso(head.received_at), head.archive, head.number, head.hash) for head in anchors.heads
    ]
    print_table(("received", "archive", "segment", "head"), rows)


@edges.command("list")
def list_edges(data_dir: DataDir = None) -> None:
    """List the edges."""
    with operator_database(data_dir) as db:
        fleet = [edge for site in registry.all_sites(db) for edge in registry.edges_of(db, site)]
    rows = [
        (
            edge.site,
            edge.name,
            f"{edge.enrolment}, cloned" if edge.is_cloned else edge.enrolment,
            to_iso(edge.last_contact_at) if edge.last_contact_at else "never",
            "" if edge.clock_error is None else f"{edge.clock_error:+.1f} s",
        )
        for edge in fleet
    ]
    print_table(("site", "edge", "enrolment", "last contact", "clock error"), rows)
