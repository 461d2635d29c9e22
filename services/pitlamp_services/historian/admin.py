"""`pitlamp admin retention` and `pitlamp admin sql-reader`."""

import sys
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp_services.command_line import database_for_long_work, print_table
from pitlamp_services.database import operator_database
from pitlamp_services.historian import retention, sql_readers
from pitlamp_services.settings import DataDir

retention_commands = command_group("How long raw samples are kept. Rollups are kept for good.")
reader_commands = command_group("Database roles for Grafana and other SQL tools.")


@retention_commands.command("show")
def show_retention(data_dir: DataDir = None) -> None:
    """Show the setting, and the assets whose old samples have been deleted."""
    with operator_database(data_dir) as db:
        days = retention.days_kept(db)
        rows = db.execute(
            "SELECT site, asset, (samples_kept_from AT TIME ZONE 'UTC')::date"
            " FROM reporting.assets JOIN reporting.sites USING (site_id)"
            " WHERE samples_kept_from IS NOT NULL ORDER BY 1, 2"
        ).fetchall()
    print(f"Raw samples are kept for {days:,} days" if days else "Retention is off")
    if rows:
        print_table(("site", "asset", "kept from"), rows)


@retention_commands.command("set")
def set_retention(
    days: Annotated[int, typer.Option(help=f"At least {retention.FEWEST_DAYS}.")],
    data_dir: DataDir = None,
) -> None:
    """Delete raw samples once they are this old. Warranty evidence goes with them."""
    with operator_database(data_dir) as db:
        retention.keep_for(db, days)
    print(f"Raw samples older than {days:,} days will be deleted, and warranty evidence with them")


@retention_commands.command("off")
def end_retention(data_dir: DataDir = None) -> None:
    """Delete no more. What is gone stays gone."""
    with operator_database(data_dir) as db:
        retention.keep_for(db, None)
    print("Retention is off")


@retention_commands.command("apply")
def apply_retention(data_dir: DataDir = None) -> None:
    """Delete now what the workers would delete bit by bit. It is safe to interrupt."""
    deleted = 0
    with database_for_long_work(data_dir) as db:
        if retention.days_kept(db) is None:
            raise PitlampError("retention is off; see `pitlamp admin retention set`")
        for step in retention.steps(db):
            deleted += step.deleted
            print(f"{step.asset}: before {step.horizon.date()}, {step.deleted:,}", file=sys.stderr)
        for number, _ in enumerate(retention.give_room_back(db), 1):
            print(f"Chunks shrunk: {number}", file=sys.stderr)
    print(f"{deleted:,} samples deleted")


@reader_commands.command("add")
def add_reader(name: str, data_dir: DataDir = None) -> None:
    """Make a role that reads the reporting views of every customer. Prints its password, once."""
    with operator_database(data_dir) as db:
        password = sql_readers.add(db, name)
    print(password)


@reader_commands.command("list")
def list_readers(data_dir: DataDir = None) -> None:
    """List the roles that `add` has made."""
    with operator_database(data_dir) as db:
        print_table(("name",), [(name,) for name in sql_readers.names(db)])


@reader_commands.command("remove")
def remove_reader(name: str, data_dir: DataDir = None) -> None:
    """Drop the role. Its open connections can read no more."""
    with operator_database(data_dir) as db:
        sql_readers.remove(db, name)
    print(f"{name} is removed")
