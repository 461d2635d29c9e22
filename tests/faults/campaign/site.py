"""One edge under test, with its bus and its link, and the truth about what it was given."""

import itertools
import shutil
from dataclasses import dataclass, field

import yaml

from pitlamp import batch
from pitlamp.process.document_files import read_document
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.commissioning import configurations
from pitlamp_services.fleet import enrolment, registry
from tests.faults.campaign.alarms import RULES
from tests.faults.campaign.bus import ASSET, POINTS, Bus
from tests.faults.campaign.clock import Clock
from tests.faults.campaign.link import Link
from tests.faults.campaign.managed import Managed
from tests.support.spools import spooled_values

_ASSETS = [{"unit": 1, "name": ASSET, "profile": "rig.yaml"}]
_ZONE = {"TZ": "XST-5:45XDT,M3.5.0,M10.5.0"}
_NEWEST = """
    SELECT value FROM latest_samples
    JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id
    WHERE edge_id = %s AND points.name = 'Count'
"""


@dataclass
class Witnessed:
    committed: set = field(default_factory=set)
    """Counts that the centre acknowledged, or that lay in the spool after a kill."""
    kills: list = field(default_factory=list)
    """The last count before each."""
    outages: list = field(default_factory=list)
    """Ranges of counts in which a fault gave the edge cause to miss some."""
    wrong_clocks: list = field(default_factory=list)
    """Ranges of counts for which the edge could not know the time."""


class Site:
    def __init__(self, name, folder, disk, centre, seed):
        self.name, self.folder, self.centre = name, folder, centre
        self.disk, self.data_dir = disk, disk.path / "data"
        self.clock = Clock(folder / f"{name}.clock")
        self.witnessed = Witnessed()
        self.bus = Bus(folder / f"{name}.port", seed)
        self.link = Link(centre.port, self._acknowledged)
        self.edge = None

    def commission(self, db):
        profile = {"version": 1, "points": POINTS, "rules": [r.as_written() for r in RULES]}
        self.write("rig.yaml", profile)
        pushed = read_document(self.write("site.yaml", {"assets": _ASSETS}), SiteConfig)
        site_id = registry.ensure_site(db, "Coal Ltd", self.name)
        self.edge_id = registry.ensure_edge(db, site_id, "pc").id
        configurations.push(db, self.edge_id, pushed, "")

        token = enrolment.issue_token(db, self.edge_id)
        self.config = {
            "data_dir": str(self.data_dir),
            "sources": [{"port": str(self.bus.link), "assets": _ASSETS}],
            "uplinks": [{"url": self.link.url, "enrolment_token": token}],
            "archive": {"min_free_percent": 0},
        }

    def configure(self, **changes):
        return self.write(f"{self.name}.yaml", self.config | changes)

    def start(self, can_fake_time):
        if can_fake_time:
            self.clock.check()
        env = _ZONE | (self.clock.env if can_fake_time else {})
        self.edge = Managed(
            ["edge", "run", self.configure()], self.folder / f"{self.name}.log", env
        )

    def kill(self):
        self.edge.kill()
        self.bus.drop_unread()

    def copy_to(self, name):
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return shutil.copytree(self.data_dir, self.folder / name)

    def spooled_counts(self):
        """From a copy, to leave the recovery of the spool to the edge."""
        return {int(n) for n in spooled_values(self.copy_to("looked-at"), ASSET, "Count")}

    def newest_stored(self):
        rows = self.centre.rows(_NEWEST, self.edge_id)
        return rows[0].value if rows and rows[0].value is not None else -1

    def flows(self):
        """A check that a count which has not been sent yet is stored."""
        count = self.bus.count
        return lambda: self.newest_stored() >= count

    def delivers(self):
        """A check that one more acknowledgement has reached the edge."""
        before = self.link.acknowledgements
        return lambda: self.link.acknowledgements > before

    def close(self):
        if self.edge:
            self.edge.kill()
        self.link.close()
        self.bus.close()

    def _acknowledged(self, payload):
        counts = (each.values for each in batch.decode(payload).series if each.point == "Count")
        self.witnessed.committed.update(int(n) for n in itertools.chain(*counts) if n is not None)

    def write(self, name, document):
        (self.folder / name).write_text(yaml.safe_dump({"version": 1} | document))
        return self.folder / name
