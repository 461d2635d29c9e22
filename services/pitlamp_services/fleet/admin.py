"""`pitlamp admin site` and `pitlamp admin edge`."""

import sys
from typing import Annotated

import typer

from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_services.database import operator_database
from pitlamp_services.fleet import archive_heads, enrolment, registry
from pitlamp_services.settings import DataDir
from pitlamp_services.terminal import print_table

sites = command_group("Customers' sites.")
edges = command_group("The agents on those sites.")

SiteName = Annotated[str, typer.Option("--site", help="The site's name.")]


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
def add_edge(name: str, site: SiteName, data_dir: DataDir = None) -> None:
    """Add an edge, and print its one-time enrolment token.

    For an edge that exists, this gives a new token, with which a replacement PC takes over its
    assets and history.
    """
    with operator_database(data_dir) as db:
        edge = registry.ensure_edge(db, registry.site_named(db, site), name)
        token = enrolment.issue_token(db, edge.id)
    print(f"Set this as enrolment_token within {enrolment.TOKEN_DAYS} days:", file=sys.stderr)
    print(token)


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
            edge.enrolment,
            to_iso(edge.last_contact_at) if edge.last_contact_at else "never",
            "" if edge.clock_error is None else f"{edge.clock_error:+.1f} s",
        )
        for edge in fleet
    ]
    print_table(("site", "edge", "enrolment", "last contact", "clock error"), rows)
