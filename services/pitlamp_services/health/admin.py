"""`pitlamp admin alarms`."""

from typing import Annotated

import typer

from pitlamp.times import to_iso
from pitlamp_services.command_line import checked, print_table
from pitlamp_services.database import operator_database
from pitlamp_services.fleet import registry
from pitlamp_services.health import alarms
from pitlamp_services.settings import DataDir


def list_alarms(
    site: Annotated[str | None, typer.Option(help="Only this site's.")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="Also those that are over.")] = False,
    limit: int = 100,
    data_dir: DataDir = None,
) -> None:
    """Show the newest alarms."""
    with operator_database(data_dir) as db:
        site_id = registry.site_named(db, site).id if site else None
        found = alarms.search(
            db, checked(alarms.Search, site_id=site_id, open=not closed, limit=limit)
        )
    rows = [
        (
            a.id,
            to_iso(a.raised_at),
            a.site,
            a.asset or "",
            a.severity,
            a.code,
            a.state,
            a.count,
            a.finding,
        )
        for a in found
    ]
    print_table(
        ("id", "raised", "site", "asset", "severity", "code", "state", "times", "finding"), rows
    )
