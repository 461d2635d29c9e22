"""`pitlamp admin batch`."""

from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_services.audit import log as audit
from pitlamp_services.command_line import print_table
from pitlamp_services.database import operator_database
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from pitlamp_services.settings import DataDir

batches = command_group("Batches that could not be stored.")


@batches.command("list")
def list_batches(data_dir: DataDir = None) -> None:
    """List the batches that are set aside, each with its cause."""
    with operator_database(data_dir) as db:
        rows = [
            (row.id, row.site, row.edge, to_iso(row.received_at), row.sample_count, row.error)
            for row in inbox.all_set_aside(db)
        ]
    print_table(("id", "site", "edge", "received", "samples", "cause"), rows)


@batches.command("replay")
def replay_batches(
    ids: Annotated[list[int] | None, typer.Argument(help="With none given, all.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Try to store batches that were set aside."""
    with operator_database(data_dir) as db:
        known = [row.id for row in inbox.all_set_aside(db)]
        if unknown := set(ids or ()) - set(known):
            raise PitlampError(f"batch {min(unknown)} is not set aside")

        chosen = ids or known
        for inbox_id in chosen:
            inbox.put_back(db, inbox_id)
            store(db, inbox_id)
        audit.record(db, "batches.replayed", None, ids=chosen)
        failed = [row.id for row in inbox.all_set_aside(db) if row.id in chosen]

    print(f"{len(chosen) - len(failed)} of {len(chosen)} batches replayed")
    if failed:
        raise PitlampError("some are set aside again: see `pitlamp admin batch list`")
