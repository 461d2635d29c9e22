"""`pitlamp export`."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from pitlamp.process.commands import command_group
from pitlamp_services.audit import log as audit
from pitlamp_services.command_line import database_for_long_work
from pitlamp_services.database import name_the_operator
from pitlamp_services.fleet import registry
from pitlamp_services.historian.export import csv_chunks
from pitlamp_services.settings import DataDir

app = command_group()


@app.command()
def export(
    data_dir: DataDir = None,
    site: Annotated[str | None, typer.Option(help="Only this site's samples.")] = None,
) -> None:
    """Write the stored samples to standard output as CSV, in time order."""
    with database_for_long_work(data_dir) as db:
        site_id = registry.site_named(db, site).id if site else None
        with db.transaction():  # committed first: an export that is cut short is one too
            name_the_operator(db)
            audit.record(db, "export", None, site=site)
        with closing(csv_chunks(db, site_id)) as chunks:
            for chunk in chunks:
                sys.stdout.buffer.write(chunk.encode())
