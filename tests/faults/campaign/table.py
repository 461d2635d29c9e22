"""Every kind of fault, and how often it is drawn."""

from collections.abc import Callable
from typing import NamedTuple

from tests.faults.campaign.kinds import clocks, copies, disks, kills, links

MOUNTS, FAKETIME = "root, to mount disks", "the package faketime"


class Kind(NamedTuple):
    strike: Callable
    part: str
    """Faults of one part take turns, and those of different parts overlap, except "all"."""
    weight: float
    """Each kind comes once in any case. The slow ones are then drawn less often."""
    needs: str = ""

    @property
    def name(self):
        return self.strike.__name__


PARTS_OF_A_SITE = ("edge", "link")

KINDS = [
    Kind(kills.edge_killed, "edge", 5),
    Kind(kills.api_killed, "api", 2),
    Kind(kills.worker_killed, "worker", 3),
    Kind(kills.postgres_killed, "postgres", 2),
    Kind(kills.valkey_killed, "valkey", 5),
    Kind(kills.valkey_emptied, "valkey", 14),
    Kind(links.acknowledgement_lost, "link", 22),
    Kind(links.batch_repeated_late, "link", 10),
    Kind(links.half_open, "link", 10),
    Kind(links.half_open_for_good, "all", 0),
    Kind(links.captive_portal, "link", 18),
    Kind(disks.spool_torn, "edge", 0.2),
    Kind(disks.spool_corrupt, "edge", 0.3),
    Kind(disks.archive_torn, "edge", 0.5),
    Kind(disks.archive_corrupt, "edge", 0.5),
    Kind(disks.spool_at_its_cap, "edge", 0.1),
    Kind(disks.edge_disk_full, "edge", 1, MOUNTS),
    Kind(disks.centre_disk_full, "postgres", 0.5, MOUNTS),
    Kind(clocks.clock_at_1970, "edge", 0.5, FAKETIME),
    Kind(clocks.clock_steps_back, "edge", 0.5, FAKETIME),
    Kind(clocks.clock_steps_forward, "edge", 0.5, FAKETIME),
    Kind(clocks.clock_drifts, "edge", 0.5, FAKETIME),
    Kind(copies.edge_restored, "edge", 0),
    Kind(copies.edge_cloned, "all", 0.1),
    Kind(copies.centre_restored, "all", 0),
]


def drawn(kinds, count, random):
    plan = random.sample(kinds, min(count, len(kinds)))
    plan += random.choices(kinds, [kind.weight or 1e-9 for kind in kinds], k=count - len(plan))
    random.shuffle(plan)
    return plan
