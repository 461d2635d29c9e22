"""`pitlamp admin notify`."""

import sys
from typing import Annotated

import typer

from pitlamp.process.commands import command_group
from pitlamp_services.command_line import checked, print_table
from pitlamp_services.database import operator_database
from pitlamp_services.fleet import registry
from pitlamp_services.identity import users
from pitlamp_services.notify import channels
from pitlamp_services.notify.channels import NewChannel
from pitlamp_services.notify.destinations import Kind
from pitlamp_services.refusals import found
from pitlamp_services.settings import DataDir, load_settings

commands = command_group("Users' notification channels.")


@commands.command("add")
def add_channel(
    email: str,
    kind: Kind,
    url: Annotated[
        str | None, typer.Option(help="For a webhook or chat; - reads it from standard input.")
    ] = None,
    site: Annotated[str | None, typer.Option(help="[default: all of the user's]")] = None,
    lowest_severity: Annotated[str, typer.Option(help="amber or red.")] = "amber",
    after_minutes: Annotated[
        int | None, typer.Option(help="Send only if the alarm is still unacknowledged by then.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Add a channel for a user. A webhook's signing secret is printed, this once."""
    if url == "-":
        url = sys.stdin.readline().strip()
    with operator_database(data_dir) as db:
        new = checked(
            NewChannel,
            kind=kind,
            url=url,
            site_id=registry.site_named(db, site).id if site else None,
            lowest_severity=lowest_severity,
            after_minutes=after_minutes,
        )
        user = found(users.find_by_email(db, email), "user")
        added = channels.add(db, user, new, load_settings(data_dir))
    if added.signing_secret:
        print(added.signing_secret)


@commands.command("list")
def list_channels(data_dir: DataDir = None) -> None:
    """Show every user's channels."""
    with operator_database(data_dir) as db:
        sites = {site.id: site.name for site in registry.all_sites(db)}
        rows = [
            (
                channel.id,
                user.email,
                channel.kind,
                channel.destination,
                sites[channel.site_id] if channel.site_id else "all",
                channel.lowest_severity,
                f"{channel.after_minutes} min" if channel.after_minutes else "",
            )
            for user in users.all_users(db)
            for channel in channels.of_user(db, user.id)
        ]
    print_table(("id", "user", "kind", "destination", "site", "from", "after"), rows)
