"""Gives the demo's cranes a past: their counters, once a day. A forecast needs their pace."""

from typing import NamedTuple

from pitlamp import batch
from pitlamp.health.durations import DAY, MINUTE
from pitlamp.model import ONLINE, About, Quality, Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_services.database import Connection
from pitlamp_services.health.following import Follower
from pitlamp_services.historian.writing import write_samples

SOURCE, PROFILE = "Drive logger", "wireless-crane"


class DemoCrane(NamedTuple):
    unit: int
    name: str
    counters: dict[str, tuple[float, float]]
    """Where the simulator begins, and how much a day has added."""


CRANES = [
    DemoCrane(1, "Coil crane", {"Running hours": (6050, 6.5), "Starts": (742_000, 800)}),
    DemoCrane(4, "Dispatch crane", {"Running hours": (1210, 4), "Starts": (148_000, 500)}),
]


def add_crane_history(db: Connection, edge_id: int, days: int, now: Microseconds) -> None:
    samples = [
        sample
        for days_ago in range(days, -1, -1)
        for crane in CRANES
        for sample in _reading(crane, days_ago, now - MINUTE - days_ago * DAY)
    ]
    with db.transaction():
        health = Follower(db, edge_id)
        write_samples(db, edge_id, batch.to_series(samples))
        health.judge_again(samples[0].time)


def _reading(crane: DemoCrane, days_ago: int, time: Microseconds) -> list[Sample]:
    """The crane is heard for a second. Nothing else of its past is claimed."""
    about = About(source=SOURCE, duty=crane.name, equipment=PROFILE)
    return [
        Sample(crane.name, ONLINE, time, 1, about=about),
        *(
            Sample(crane.name, point, time, today - days_ago * daily)
            for point, (today, daily) in crane.counters.items()
        ),
        Sample(crane.name, ONLINE, time + SECOND, 0, Quality.STALE),
    ]
