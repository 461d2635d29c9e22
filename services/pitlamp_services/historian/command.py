"""`pitlamp export`."""

import sys
from contextlib import closing

from pitlamp.process.commands import command_group
from pitlamp_services.database import open_database
from pitlamp_services.historian.export import csv_chunks
from pitlamp_services.settings import DataDir, load_settings

app = command_group()


@app.command()
def export(data_dir: DataDir = None) -> None:
    """Write the stored samples to standard output as CSV, in time order."""
    with open_database(load_settings(data_dir), create=False) as db, closing(csv_chunks(db)) as csv:
        for chunk in csv:
            sys.stdout.buffer.write(chunk.encode())
