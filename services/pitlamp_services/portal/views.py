"""What the overview of a site, and an asset's readings, show."""

import re
from itertools import groupby
from typing import NamedTuple

from pitlamp.model import BUS_PREFIX, ONLINE, WRITE_PREFIX
from pitlamp_services.access.policy import Feature
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge
from pitlamp_services.health import alarms, standing
from pitlamp_services.health.alarms import Alarm
from pitlamp_services.health.standing import AssetLight
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset, Point
from pitlamp_services.portal.places import Place
from pitlamp_services.tiers import catalogue, subscriptions


class AssetView(NamedTuple):
    asset: Asset
    health: AssetLight | None
    """None once it has moved away."""
    points: list[Point]
    """In the profile's order, then raw registers, then diagnosis."""


class SiteView(NamedTuple):
    edges: list[Edge]
    assets: list[AssetView]
    alarms: list[Alarm]
    notices: list[str]


def site_view(db: Connection, place: Place) -> SiteView:
    site, features = place.site, place.features
    assets = readings.assets_of_site(db, site.id) if Feature.OVERVIEW in features else []
    assets.sort(key=lambda asset: _natural_order(asset.name))
    lights = {each.asset_id: each for each in standing.asset_lights(db, site.id)}
    points = points_by_asset(db, assets)

    lacking = [f for f in (Feature.OVERVIEW, Feature.PARAMETERS) if f not in features][:1]
    notices = [
        subscriptions.warning_for(db, site.id),
        *(f"{catalogue.what_it_takes(db, f)}." for f in lacking),
    ]
    return SiteView(
        registry.edges_of(db, site),
        [AssetView(asset, lights.get(asset.id), points.get(asset.id, [])) for asset in assets],
        active_alarms(db, alarms.Search(site_id=site.id, active=True)),
        list(filter(None, notices)),
    )


def active_alarms(db: Connection, wanted: alarms.Search) -> list[Alarm]:
    """Red first, and of those the first out."""
    return sorted(
        alarms.search(db, wanted), key=lambda a: (a.severity != "red", not a.is_first_out)
    )


def points_by_asset(db: Connection, assets: list[Asset]) -> dict[int, list[Point]]:
    points = [
        point
        for point in readings.points_of(db, assets)
        if point.name != ONLINE and not point.is_retired
    ]
    points.sort(key=lambda point: (point.asset_id, _order_of(point)))
    return {asset_id: list(group) for asset_id, group in groupby(points, lambda p: p.asset_id)}


def _order_of(point: Point) -> tuple[bool, bool, int, str]:
    is_of_the_bus = point.name.startswith((BUS_PREFIX, WRITE_PREFIX))
    return is_of_the_bus, point.position is None, point.position or 0, _natural_order(point.name)


def _natural_order(name: str) -> str:
    """Sorts hr.2 before hr.10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
