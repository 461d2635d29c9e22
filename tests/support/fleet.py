"""Sites with a subscription and a little history."""

from datetime import timedelta
from typing import NamedTuple

from pitlamp import batch
from pitlamp_services.fleet import registry
from pitlamp_services.historian.writing import write_samples
from pitlamp_services.tiers import catalogue, subscriptions
from tests.support.batches import sample


class Stocked(NamedTuple):
    site_id: int
    edge_id: int
    asset_id: int
    point_id: int
    subscription_id: int


def subscribe(db, site_id, tier, first_day=-10, last_day=100):
    """Days count from today."""
    tier_id = next(each.id for each in catalogue.all_tiers(db) if each.name == tier)
    starts_on, ends_on = (subscriptions.today() + timedelta(day) for day in (first_day, last_day))
    new = subscriptions.NewSubscription(tier_id=tier_id, starts_on=starts_on, ends_on=ends_on)
    return subscriptions.add(db, site_id, new).id


def measure(db, edge_id, *samples):
    with db.transaction():
        write_samples(db, edge_id, batch.to_series(samples))
        db.execute(
            "UPDATE edges SET current_at = now() + interval '1 hour' WHERE id = %s", [edge_id]
        )


def stocked_site(db, organisation, name, tier="Full", **days):
    """Its asset is named `<name> pump`, and its `Flow` is 4711."""
    site = registry.ensure_site(db, organisation, name)
    edge_id = registry.ensure_edge(db, site, "pc").id
    asset = f"{name} pump"
    measure(db, edge_id, sample("online", 0, 1, asset=asset), sample("Flow", 1, 4711, asset=asset))
    ids = db.execute(
        "SELECT asset_id, points.id FROM points JOIN assets ON assets.id = asset_id"
        " WHERE edge_id = %s AND points.name = 'Flow'",
        [edge_id],
    ).fetchone()
    return Stocked(site.id, edge_id, *ids, subscribe(db, site.id, tier, **days))
