"""The points that a trend or an event log can show, and what kind each is."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from pitlamp.model import BUS_PREFIX, ONLINE, WRITE_PREFIX, About
from pitlamp.spreadsheet import number_cell
from pitlamp_services.database import Connection

Kind = Literal["analogue", "flag", "state", "online", "setting", "write"]


class NamedPoint(BaseModel):
    id: int
    asset_id: int
    asset: str
    name: str


class TrendPoint(NamedPoint):
    kind: Kind
    unit: str
    decimals: int | None
    labels: dict[str, str]
    fault: int | None = Field(description="The value that means a fault.")

    def shown(self, value: float) -> str:
        plain = number_cell(value)
        rounded = plain if self.decimals is None else f"{value:.{self.decimals}f}"
        return self.labels.get(plain, f"{rounded} {self.unit}".strip())


def of_site(db: Connection, site_id: int) -> list[NamedPoint]:
    rows = db.execute(
        "SELECT points.id, asset_id, assets.name AS asset, points.name FROM points"
        " JOIN assets ON assets.id = asset_id JOIN edges ON edges.id = edge_id"
        " WHERE site_id = %s ORDER BY asset_id, points.id",
        [site_id],
    )
    return [NamedPoint(**row._asdict()) for row in rows]


def of_asset(db: Connection, asset_id: int) -> list[TrendPoint]:
    return _described(db, "asset_id = %s", [asset_id])


def chosen(db: Connection, site_id: int, point_ids: Sequence[int]) -> list[TrendPoint]:
    """Those of them that are at this site."""
    return _described(db, "site_id = %s AND points.id = ANY(%s)", [site_id, list(point_ids)])


def _described(db: Connection, condition: str, values: list[object]) -> list[TrendPoint]:
    rows = db.execute(
        f"""
        SELECT points.id, asset_id, assets.name AS asset, points.name,
            (SELECT about FROM latest_samples WHERE point_id = points.id) AS about,
            (SELECT bool_and(value IN (0, 1)) FROM (
                SELECT value FROM samples WHERE point_id = points.id ORDER BY time DESC LIMIT 20
            ) AS recent) AS looks_like_a_bit
        FROM points JOIN assets ON assets.id = asset_id JOIN edges ON edges.id = edge_id
        WHERE {condition} ORDER BY points.id
        """,
        values,
    )
    points = []
    for row in rows:
        about = About(**row.about or {})
        kind = _kind(row.name, about, row.looks_like_a_bit)
        points.append(TrendPoint(**row._asdict() | dict(about), kind=kind))
    return points


def _kind(name: str, about: About, looks_like_a_bit: bool) -> Kind:
    if name == ONLINE:
        return "online"
    if name.startswith(WRITE_PREFIX):
        return "write"
    if about.is_writable:
        return "setting"
    # A description does not say that a point is one bit, unless one of its states is a fault.
    is_plain = not (about.unit or about.labels or name.startswith(BUS_PREFIX))
    if about.fault is not None or (is_plain and looks_like_a_bit):
        return "flag"
    return "state" if about.labels else "analogue"
