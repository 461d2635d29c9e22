"""Where a page is: its site, perhaps an asset, and what the reader's tier opens there."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

from pitlamp_services.access.policy import Feature
from pitlamp_services.access.visit import features_of
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Site
from pitlamp_services.health.profiles import profile_of
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset


class Place(NamedTuple):
    site: Site
    features: set[Feature]
    asset: Asset | None = None
    has_path: bool = False

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.zone)


def site_place(db: Connection, site_id: int) -> Place:
    return Place(registry.get_site(db, site_id), features_of(db, site_id))


def asset_place(db: Connection, asset_id: int) -> Place:
    asset = readings.get_asset(db, asset_id)
    profile = profile_of(db, asset_id)
    has_path = bool(profile and profile.path)
    return site_place(db, asset.site_id)._replace(asset=asset, has_path=has_path)
