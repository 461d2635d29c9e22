"""`pitlamp admin audit`."""

import json
from typing import Annotated

import typer

from pitlamp.times import to_iso
from pitlamp_services.audit import log
from pitlamp_services.command_line import print_table
from pitlamp_services.database import operator_database
from pitlamp_services.settings import DataDir


def show_audit_log(
    action: Annotated[str, typer.Option(help="Only actions that start with this.")] = "",
    limit: Annotated[int, typer.Option(min=1, max=10**9)] = 50,
    data_dir: DataDir = None,
) -> None:
    """Show the newest entries of the audit log."""
    with operator_database(data_dir) as db:
        entries = log.newest(db, limit, action=action)
    rows = [
        (
            to_iso(e.time),
            e.actor,
            e.address or "",
            e.action,
            json.dumps(e.detail, ensure_ascii=False),
        )
        for e in reversed(entries)
    ]
    print_table(("time", "actor", "address", "action", "detail"), rows)
