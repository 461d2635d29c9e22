"""`pitlamp admin`: each capability brings its own commands."""

from pitlamp.process.commands import command_group
from pitlamp_services import migrations
from pitlamp_services.audit import admin as audit
from pitlamp_services.backup import admin as backup
from pitlamp_services.commissioning import admin as commissioning
from pitlamp_services.database import database_url
from pitlamp_services.evidence import admin as evidence
from pitlamp_services.fleet import admin as fleet
from pitlamp_services.health import admin as health
from pitlamp_services.historian import admin as historian
from pitlamp_services.identity import admin as identity
from pitlamp_services.ingest import admin as ingest
from pitlamp_services.notify import admin as notify
from pitlamp_services.onsite import admin as onsite
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.tiers import admin as tiers
from pitlamp_services.tls import admin as tls
from pitlamp_services.vpn import admin as vpn

app = command_group("Operate the centre.")
app.add_typer(fleet.sites, name="site")
app.add_typer(fleet.edges, name="edge")
app.add_typer(identity.user_commands, name="user")
app.add_typer(identity.device_commands, name="device")
app.add_typer(tiers.commands, name="subscription")
app.add_typer(ingest.batches, name="batch")
app.add_typer(commissioning.config, name="config")
app.add_typer(notify.commands, name="notify")
app.add_typer(onsite.commands, name="onsite")
app.add_typer(evidence.commands, name="evidence")
app.add_typer(vpn.commands, name="vpn")
app.add_typer(historian.retention_commands, name="retention")
app.add_typer(historian.reader_commands, name="sql-reader")
app.command("discover")(commissioning.discover)
app.command("decode-again")(commissioning.decode_again)
app.command("alarms")(health.list_alarms)
app.command("audit")(audit.show_audit_log)
app.add_typer(tls.ca, name="ca")
app.command("certificate")(tls.issue_for_proxy)
app.command("backup")(backup.backup)
app.command("restore")(backup.restore)


@app.command()
def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to date. Every other command does this too, if it must."""
    with database_url(load_settings(data_dir)):
        print(f"The schema is at version {migrations.versions()[-1]}.")
