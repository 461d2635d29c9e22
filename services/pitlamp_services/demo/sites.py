"""The demo's sites, and the file that each one's edge runs from."""

from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import yaml

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import Connection, name_the_operator
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.fleet.registry import Site
from pitlamp_services.tiers import catalogue, subscriptions
from pitlamp_services.tiers.subscriptions import NewSubscription

_ORGANISATION = "Demo Mining"
_EDGE = "industrial-pc"


class DemoSite(NamedTuple):
    name: str
    folder: str
    assets: dict[int, tuple[str, str]]
    """Each unit's name and profile."""


MINE = DemoSite(
    "Demo mine",
    "mine",
    {
        1: ("Shearer", "protection-unit"),
        2: ("Face conveyor", "protection-unit"),
        3: ("Stage loader", "protection-unit"),
        4: ("Belt conveyor", "protection-unit"),
        5: ("Hydraulic pump", "protection-unit"),
        6: ("Dewatering pump", "protection-unit"),
        7: ("Face conveyor drive", "drive"),
        8: ("Belt drive", "drive"),
        16: ("Data concentrator", "concentrator"),
    },
)
REPLAY = DemoSite("Replay", "replay", {})


class Commissioned(NamedTuple):
    site: Site
    edge_id: int
    edge_file: Path
    port: Path


def commission(db: Connection, site: DemoSite, data_dir: Path, centre_url: str) -> Commissioned:
    """Do what an engineer would: add the site and edge, and write the edge's file."""
    folder = data_dir / site.folder
    registered = registry.ensure_site(db, _ORGANISATION, site.name)
    _subscribe(db, registered)
    edge = registry.ensure_edge(db, registered, _EDGE)
    if edge.enrolment == "revoked" and (folder / "edge.yaml").exists():
        raise PitlampError(f"the demo's edge was revoked; remove {folder} to enrol a new one")

    assets = [
        {"unit": unit, "name": name, "duty": name, "profile": profile}
        for unit, (name, profile) in site.assets.items()
    ]
    config = {
        "version": 1,
        "data_dir": ".",
        "sources": [{"name": "RS-485 bus", "port": "port", "baud": 19200, "assets": assets}],
        "uplinks": [{"url": centre_url, "enrolment_token": enrolment.issue_token(db, edge.id)}],
    }
    if assets and configurations.newest(db, edge.id) is None:
        with db.transaction():
            name_the_operator(db)
            registry.set_zone(db, registered.id, "Europe/London")
            document = SiteConfig.model_validate({"version": 1, "assets": assets})
            configurations.push(db, edge.id, document, "as commissioned")
    make_private_folder(folder)
    write_private_file(folder / "edge.yaml", yaml.safe_dump(config, sort_keys=False).encode())
    return Commissioned(registered, edge.id, folder / "edge.yaml", folder / "port")


def _subscribe(db: Connection, site: Site) -> None:
    if not subscriptions.of_site(db, site.id):
        top_tier, today = catalogue.all_tiers(db)[-1], subscriptions.today()
        year = NewSubscription(tier_id=top_tier.id, starts_on=today, ends_on=today + timedelta(364))
        subscriptions.add(db, site.id, year)
