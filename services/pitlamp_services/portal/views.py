"""What each page shows."""

import re
from itertools import groupby
from typing import NamedTuple

from pitlamp.model import BUS_PREFIX, ONLINE, WRITE_PREFIX
from pitlamp_services.access.policy import Feature
from pitlamp_services.access.visit import features_of
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge, Site
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset, Point
from pitlamp_services.tiers import catalogue, subscriptions


class AssetView(NamedTuple):
    asset: Asset
    points: list[Point]
    """In the profile's order, then raw registers, then diagnosis."""


class SiteView(NamedTuple):
    site: Site
    edges: list[Edge]
    assets: list[AssetView]
    notices: list[str]
    features: set[Feature]


def site_view(db: Connection, site: Site) -> SiteView:
    features = features_of(db, site.id)
    assets = readings.assets_of_site(db, site.id) if Feature.OVERVIEW in features else []
    assets.sort(key=lambda asset: _natural_order(asset.name))

    lacking = [f for f in (Feature.OVERVIEW, Feature.PARAMETERS) if f not in features][:1]
    notices = [
        subscriptions.warning_for(db, site.id),
        *(f"{catalogue.what_it_takes(db, f)}." for f in lacking),
    ]
    return SiteView(
        site,
        registry.edges_of(db, site),
        asset_views(db, assets),
        list(filter(None, notices)),
        features,
    )


def asset_views(db: Connection, assets: list[Asset]) -> list[AssetView]:
    points = [
        point
        for point in readings.points_of(db, assets)
        if point.name != ONLINE and not point.is_retired
    ]
    points.sort(key=lambda point: (point.asset_id, _order_of(point)))
    by_asset = {asset_id: list(group) for asset_id, group in groupby(points, lambda p: p.asset_id)}
    return [AssetView(asset, by_asset.get(asset.id, [])) for asset in assets]


def _order_of(point: Point) -> tuple[bool, bool, int, str]:
    is_of_the_bus = point.name.startswith((BUS_PREFIX, WRITE_PREFIX))
    return is_of_the_bus, point.position is None, point.position or 0, _natural_order(point.name)


def _natural_order(name: str) -> str:
    """Sorts hr.2 before hr.10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
