"""What assets read now, and what they read before."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, About, Quality
from pitlamp.spreadsheet import number_cell
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.historian.previews import IS_LIVE, NEWEST_SAMPLES
from pitlamp_services.refusals import found


class AssetState(StrEnum):
    ONLINE = "online"
    OFFLINE = "offline"
    UNKNOWN = "unknown"


class Asset(BaseModel):
    id: int
    name: str
    site_id: int
    edge_id: int
    duty: str
    equipment: str = Field(description="The name of its profile.")
    state: AssetState = Field(description="`unknown` while the bus or the edge cannot be heard.")
    moved_at: datetime | None = Field(description="When the machine left for another site.")
    samples_kept_from: datetime | None = Field(
        None, description="Its earlier samples are past retention. Trends still show that time."
    )


class Reading(BaseModel):
    time: datetime
    value: float | None
    text: str | None = Field(
        description="A string's value; or every digit of a number that `value` only comes close to."
    )
    quality: str


class Point(Reading, About):
    id: int
    asset_id: int
    name: str
    time: datetime = Field(description="When it last changed, by the time of measurement.")
    quality: str = Field(description="`good` or `bad`; `offline` or `stale` if it may be outdated.")
    is_retired: bool = Field(description="A change of profile has ended it. Its history stays.")

    @property
    def shown(self) -> str:
        if self.text is not None or self.value is None:
            return "no reading" if self.text is None else self.text
        plain = number_cell(self.value)
        rounded = plain if self.decimals is None else f"{self.value:.{self.decimals}f}"
        return self.labels.get(plain, rounded)


_ASSETS = f"""
    SELECT assets.id, assets.name, edges.site_id, assets.edge_id,
        coalesce(online.about ->> 'duty', '') AS duty,
        coalesce(online.about ->> 'equipment', '') AS equipment,
        CASE
            WHEN {IS_LIVE} AND online.quality = {Quality.GOOD}
            THEN CASE online.value WHEN 1 THEN 'online' ELSE 'offline' END
            ELSE 'unknown'
        END AS state,
        moved_at, horizon AS samples_kept_from
    FROM assets
    JOIN edges ON edges.id = assets.edge_id
    LEFT JOIN asset_departures ON asset_departures.asset_id = assets.id
    LEFT JOIN rollup_marks ON rollup_marks.asset_id = assets.id
    LEFT JOIN points ON points.asset_id = assets.id AND points.name = '{ONLINE}'
    LEFT JOIN {NEWEST_SAMPLES} AS online ON online.point_id = points.id
"""

_OUTDATED = {AssetState.OFFLINE: "offline", AssetState.UNKNOWN: Quality.STALE.label}


def assets_of_site(db: Connection, site_id: int) -> list[Asset]:
    query = f"{_ASSETS} WHERE edges.site_id = %s ORDER BY assets.id"
    return db.cursor(row_factory=class_row(Asset)).execute(query, [site_id]).fetchall()


def get_asset(db: Connection, asset_id: int) -> Asset:
    cursor = db.cursor(row_factory=class_row(Asset))
    return found(cursor.execute(f"{_ASSETS} WHERE assets.id = %s", [asset_id]).fetchone(), "asset")


def asset_named(db: Connection, site_name: str, name: str, edge: str | None = None) -> Asset:
    site = registry.site_named(db, site_name)
    assets = assets_of_site(db, site.id)
    if edge:
        edge_id = registry.edge_named(db, site, edge).id
        assets = [asset for asset in assets if asset.edge_id == edge_id]
    named = [asset for asset in assets if asset.name == name]
    if not named:
        names = ", ".join(asset.name for asset in assets) or "none"
        raise PitlampError(f"{site.name} has no asset named {name!r}; it has {names}")
    if named[1:]:
        raise PitlampError(f"several edges of {site.name} have {name!r}: say which with --edge")
    return named[0]


def points_of(db: Connection, assets: Sequence[Asset]) -> list[Point]:
    states = {asset.id: asset.state for asset in assets}
    rows = db.execute(
        f"""
        SELECT points.id, asset_id, points.name, about, time, value, text,
            quality = %(stale)s AND value IS NULL AND text IS NULL AS is_retired,
            CASE WHEN time <= started_at OR NOT {IS_LIVE} THEN %(stale)s ELSE quality END AS quality
        FROM points
        JOIN {NEWEST_SAMPLES} AS newest ON point_id = points.id
        JOIN assets ON assets.id = asset_id
        JOIN edges ON edges.id = edge_id
        WHERE asset_id = ANY(%(assets)s) ORDER BY points.id
        """,
        {"stale": int(Quality.STALE), "assets": list(states)},
    )
    return [
        Point(
            **row._asdict()
            | row.about
            | {"quality": _quality_now(row.name, row.quality, states[row.asset_id])}
        )
        for row in rows
    ]


def _quality_now(point: str, stored: int, state: AssetState) -> str:
    if point == ONLINE and state is AssetState.OFFLINE:
        return Quality.GOOD.label  # its 0 is the one thing that is known
    return _OUTDATED.get(state, Quality(stored).label)


def history(
    db: Connection, point_id: int, start: datetime | None, end: datetime | None, limit: int
) -> list[Reading]:
    rows = db.execute(
        """
        SELECT time, value, text, quality FROM samples
        WHERE point_id = %s
            AND time >= coalesce(%s::timestamptz, '-infinity')
            AND time < coalesce(%s::timestamptz, 'infinity')
        ORDER BY time LIMIT %s
        """,
        [point_id, start, end, limit],
    )
    return [Reading(**row._asdict() | {"quality": Quality(row.quality).label}) for row in rows]
