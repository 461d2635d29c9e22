"""Every kind of fault, and how often it is drawn."""

from collections.abc import Callable
from typing import NamedTuple

from tests.faults.campaign.kinds import kills, links


class Kind(NamedTuple):
    strike: Callable
    part: str
    """Faults of one part take turns, and those of different parts overlap."""
    weight: float
    """Each kind comes once in any case. The slow ones are then drawn less often."""

    @property
    def name(self):
        return self.strike.__name__


PARTS_OF_A_SITE = ("edge", "link")

KINDS = [
    Kind(kills.edge_killed, "edge", 6),
    Kind(kills.api_killed, "api", 2),
    Kind(kills.worker_killed, "worker", 3),
    Kind(kills.postgres_killed, "postgres", 2),
    Kind(kills.valkey_killed, "valkey", 5),
    Kind(kills.valkey_emptied, "valkey", 14),
    Kind(links.acknowledgement_lost, "link", 22),
    Kind(links.batch_repeated_late, "link", 10),
    Kind(links.half_open, "link", 10),
    Kind(links.half_open_for_good, "link", 0),
    Kind(links.captive_portal, "link", 18),
]


def drawn(kinds, count, random):
    plan = random.sample(kinds, min(count, len(kinds)))
    plan += random.choices(kinds, [kind.weight or 1e-9 for kind in kinds], k=count - len(plan))
    random.shuffle(plan)
    return plan
