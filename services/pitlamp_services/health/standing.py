"""Traffic lights as they are now, for assets, sites and the fleet."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.health.state import Light
from pitlamp_services.database import Connection

WORST_FIRST: tuple[Light, ...] = ("red", "amber", "grey", "green")


class AssetLight(BaseModel):
    asset_id: int
    asset: str
    site_id: int
    light: Light
    reason: str = Field(
        description=(
            "Why its data cannot be trusted: `uplink lost`, `catching up`, `offline`,"
            " `not heard`, `bad data`."
        )
    )
    since: datetime | None


class SiteLight(BaseModel):
    site_id: int
    site: str
    light: Light
    assets: dict[Light, int]


# While the edge cannot be heard, an alarm still shows; green does not.
_LIGHTS = """
    SELECT assets.id AS asset_id, assets.name AS asset, site_id, last.time AS since,
        CASE
            WHEN light IN ('red', 'amber') THEN light
            WHEN assets.id IN (
                SELECT asset_id FROM alarms WHERE origin = 'life' AND cleared_at IS NULL
            ) THEN 'amber'
            WHEN is_heard AND light = 'green' THEN light
            ELSE 'grey'
        END AS light,
        CASE
            WHEN is_heard THEN coalesce(reason, 'not heard')
            WHEN previewed_at > now() - current_for THEN 'catching up'
            ELSE 'uplink lost'
        END AS reason
    FROM assets JOIN edges ON edges.id = edge_id
    CROSS JOIN LATERAL (SELECT current_at > now() - current_for AS is_heard) AS uplink
    LEFT JOIN LATERAL (
        SELECT * FROM lights WHERE asset_id = assets.id ORDER BY time DESC LIMIT 1
    ) AS last ON true
    WHERE (%(site)s::integer IS NULL OR site_id = %(site)s)
        AND reason IS DISTINCT FROM 'retired'
        AND assets.id NOT IN (SELECT asset_id FROM asset_departures)
"""


def asset_lights(db: Connection, site_id: int | None = None) -> list[AssetLight]:
    cursor = db.cursor(row_factory=class_row(AssetLight))
    return cursor.execute(f"{_LIGHTS} ORDER BY assets.id", {"site": site_id}).fetchall()


def worst_of(lights: Iterable[Light]) -> Light:
    return min(lights, key=WORST_FIRST.index, default="grey")


def site_lights(db: Connection) -> list[SiteLight]:
    """Worst first."""
    query = f"SELECT site_id, light, count(*) AS assets FROM ({_LIGHTS}) AS each GROUP BY 1, 2"
    rows = db.execute(query, {"site": None})
    return by_site(db, {(row.site_id, row.light): row.assets for row in rows})


def by_site(db: Connection, assets: Mapping[tuple[int, Light], int]) -> list[SiteLight]:
    """From how many assets each site has of each light. Worst first."""
    counts: dict[int, dict[Light, int]] = defaultdict(dict)
    for (site_id, light), count in assets.items():
        counts[site_id][light] = count
    sites = [
        SiteLight(
            site_id=site.id, site=site.name, light=worst_of(counts[site.id]), assets=counts[site.id]
        )
        for site in db.execute("SELECT id, name FROM sites ORDER BY name")
    ]
    return sorted(sites, key=lambda site: WORST_FIRST.index(site.light))
