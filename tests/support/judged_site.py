"""An edge with rules and parts, whose batches go straight into the inbox."""

from datetime import timedelta

from pitlamp.profiles.assets import SiteConfig
from pitlamp.times import to_datetime
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import name_the_operator
from pitlamp_services.fleet import registry
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from tests.support.batches import CLOCK, NOON, payload, received

DAY = 86_400


def at(seconds):
    """The moment of a `sample` with these seconds."""
    return to_datetime(NOON) + timedelta(seconds=seconds)


def configure(db, edge_id, rules=(), parts=()):
    points = [{"name": name, "address": 0} for name in ("A", "B", "Run")]
    profiles = {"p": {"version": 1, "points": points, "parts": parts}}
    assets = [{"unit": unit, "profile": "p", "rules": rules} for unit in (1, 2)]
    with db.transaction():
        name_the_operator(db)
        configurations.push(
            db, edge_id, SiteConfig(version=1, profiles=profiles, assets=assets), ""
        )


class Site:
    def __init__(self, db, name="pc", **health):
        self.db, self._sequence = db, 0
        self.edge_id = registry.ensure_edge(
            db, registry.ensure_site(db, "Coal Ltd", "Pit"), name
        ).id
        configure(db, self.edge_id, **health)

    def receive(self, samples, wall=None):
        self._sequence += 1
        clock = CLOCK.model_copy(update={"wall": wall or max(s.time for s in samples)})
        content = payload(samples, self._sequence, clock)
        return received(self.db, self.edge_id, content, clock)

    def deliver(self, *samples, at=None):
        store(self.db, self.receive(samples, at and NOON + round(at * 10**6)))
        assert inbox.all_set_aside(self.db) == []

    def history(self):
        of_edge = "JOIN assets ON assets.id = asset_id WHERE assets.edge_id = %s"
        queries = (
            "SELECT name, code, raised_at, began_at, last_raised_at, cleared_at, count, finding"
            f" FROM alarms {of_edge} AND withdrawn_at IS NULL ORDER BY 1, 2, 3",
            f"SELECT name, time, light, reason FROM lights {of_edge} ORDER BY 1, 2",
        )
        return [self.db.execute(query, [self.edge_id]).fetchall() for query in queries]
