"""Which profile, and which rules of the site's own, apply to an asset."""

from functools import lru_cache
from typing import NamedTuple

from pitlamp.documents import parse_document
from pitlamp.profiles.assets import SiteConfig
from pitlamp.profiles.profile import Profile
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import Connection, one_row


def site_config(db: Connection, edge_id: int) -> SiteConfig:
    newest = configurations.newest(db, edge_id)
    return parsed(newest.text) if newest else SiteConfig(version=1)


@lru_cache(maxsize=256)
def parsed(text: str) -> SiteConfig:
    return parse_document(text.encode(), SiteConfig, "the stored configuration")


class Described(NamedTuple):
    edge_id: int
    name: str
    source: str
    equipment: str


def described(db: Connection, asset_id: int) -> Described:
    asset = one_row(
        db,
        """
        SELECT edge_id, assets.name, coalesce(about ->> 'source', '') AS source,
            coalesce(about ->> 'equipment', '') AS equipment
        FROM assets
        LEFT JOIN points ON asset_id = assets.id AND points.name = 'online'
        LEFT JOIN latest_samples ON point_id = points.id
        WHERE assets.id = %s
        """,
        [asset_id],
    )
    return Described(*asset)


def profile_of(db: Connection, asset_id: int) -> Profile | None:
    asset = described(db, asset_id)
    return site_config(db, asset.edge_id).profile_for(asset.name, asset.source, asset.equipment)
