"""What an engineer would do for a demo site: add it and its edge, and write the edge's file."""

from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import yaml

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import Connection, name_the_operator
from pitlamp_services.demo.sites import DemoSite
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.fleet.registry import Site
from pitlamp_services.historian import readings
from pitlamp_services.processes.children import Child
from pitlamp_services.tiers import catalogue, subscriptions
from pitlamp_services.tiers.subscriptions import NewSubscription

_EDGE = "industrial-pc"


class Commissioned(NamedTuple):
    plan: DemoSite
    site: Site
    edge_id: int
    edge_file: Path
    simulators: list[Child]
    is_new: bool


def commission(db: Connection, plan: DemoSite, data_dir: Path, centre_url: str) -> Commissioned:
    folder = data_dir / plan.folder
    edge_file, plant = folder / "edge.yaml", plan.plant(folder)
    site = registry.ensure_site(db, plan.customer.name, plan.name)
    _subscribe(db, site)
    edge = registry.ensure_edge(db, site, _EDGE)
    if edge.enrolment == "revoked" and edge_file.exists():
        raise PitlampError(f"the demo's edge was revoked; remove {folder} to enrol a new one")

    sources = plant.edge_file["sources"]
    assets = [
        asset | ({"source": source["name"]} if sources[1:] else {})
        for source in sources
        for asset in source.get("assets", [])
    ]
    if assets and configurations.newest(db, edge.id) is None:
        with db.transaction():
            name_the_operator(db)
            registry.set_zone(db, site.id, "Europe/London")
            document = SiteConfig.model_validate({"version": 1, "assets": assets})
            configurations.push(db, edge.id, document, "as commissioned")

    uplink = {"url": centre_url, "enrolment_token": enrolment.issue_token(db, edge.id)}
    config = {"version": 1, "data_dir": ".", **plant.edge_file, "uplinks": [uplink]}
    make_private_folder(folder)
    write_private_file(edge_file, yaml.safe_dump(config, sort_keys=False).encode())
    is_new = not readings.assets_of_site(db, site.id)
    return Commissioned(plan, site, edge.id, edge_file, plant.simulators, is_new)


def _subscribe(db: Connection, site: Site) -> None:
    if not subscriptions.of_site(db, site.id):
        top_tier, today = catalogue.all_tiers(db)[-1], subscriptions.today()
        year = NewSubscription(tier_id=top_tier.id, starts_on=today, ends_on=today + timedelta(364))
        subscriptions.add(db, site.id, year)
