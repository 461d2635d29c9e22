"""`pitlamp admin subscription`."""

from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp_services.command_line import SiteName, checked, print_table
from pitlamp_services.database import operator_database
from pitlamp_services.fleet import registry
from pitlamp_services.settings import DataDir
from pitlamp_services.tiers import catalogue, subscriptions
from pitlamp_services.tiers.subscriptions import NewSubscription

commands = command_group("Sites' service tiers.")


@commands.command("add")
def add_subscription(
    tier: str,
    site: SiteName,
    until: Annotated[str, typer.Option(help="Its last day, as YYYY-MM-DD.")],
    since: Annotated[str | None, typer.Option("--from", help="[default: today]")] = None,
    data_dir: DataDir = None,
) -> None:
    """Subscribe a site to a tier."""
    with operator_database(data_dir) as db:
        tiers = {each.name.casefold(): each.id for each in catalogue.all_tiers(db)}
        if tier.casefold() not in tiers:
            raise PitlampError(f"there is no tier {tier!r}; there are {', '.join(tiers)}")
        dates = {"starts_on": since or subscriptions.today(), "ends_on": until}
        new = checked(NewSubscription, tier_id=tiers[tier.casefold()], **dates)
        subscriptions.add(db, registry.site_named(db, site).id, new)


@commands.command("list")
def list_standings(data_dir: DataDir = None) -> None:
    """Show each site's tier, its end, and its next health check."""
    with operator_database(data_dir) as db:
        standings = [(site, subscriptions.standing(db, site.id)) for site in registry.all_sites(db)]
    rows = [
        (
            site.name,
            it.tier or "",
            it.covered_until or "",
            it.next_health_check or "",
            it.warning or "",
        )
        for site, it in standings
    ]
    print_table(("site", "tier", "until", "health check due", "warning"), rows)
