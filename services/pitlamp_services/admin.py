"""`pitlamp admin`: each capability brings its own commands."""

from pitlamp.process.commands import command_group
from pitlamp_services.fleet import admin as fleet
from pitlamp_services.ingest import admin as ingest

app = command_group("Operate the centre.")
app.add_typer(fleet.sites, name="site")
app.add_typer(fleet.edges, name="edge")
app.add_typer(ingest.batches, name="batch")
