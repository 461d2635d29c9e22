"""A machine that goes to another site, and so perhaps to another customer.

Samples stay with the place where they were measured. A move copies and deletes nothing: it links
the asset that the machine was to the asset that it becomes.
"""

from datetime import UTC, datetime, timedelta

from psycopg.rows import class_row
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from pitlamp.model import Name
from pitlamp.times import to_datetime
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.refusals import found, invalid


class Destination(BaseModel):
    model_config = ConfigDict(extra="forbid")

    edge_id: RowId
    name: Name = Field(description="What that edge calls the machine.")
    moved_at: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))


class Move(BaseModel):
    from_asset_id: int
    to_asset_id: int
    moved_at: datetime


def move(db: Connection, asset_id: int, destination: Destination) -> Move:
    if not to_datetime(0) <= destination.moved_at <= datetime.now(UTC) + timedelta(days=1):
        raise invalid("moved_at must lie between 1970 and today")
    old = one_row(
        db,
        "SELECT site_id, assets.name FROM assets"
        " JOIN edges ON edges.id = edge_id WHERE assets.id = %s",
        [asset_id],
    )
    place = [destination.edge_id, destination.name]
    edge = db.execute("SELECT site_id FROM edges WHERE id = %s", [destination.edge_id]).fetchone()
    new_site_id = found(edge, "edge").site_id
    db.execute("INSERT INTO assets (edge_id, name) VALUES (%s, %s) ON CONFLICT DO NOTHING", place)
    new = one_row(db, "SELECT id FROM assets WHERE edge_id = %s AND name = %s", place)
    if new.id == asset_id:
        raise invalid("the asset is there already")

    added = db.execute(
        "INSERT INTO asset_moves VALUES (%s, %s, %s) ON CONFLICT DO NOTHING",
        [asset_id, new.id, destination.moved_at],
    )
    if not added.rowcount:
        raise invalid("the asset already has a move at that moment")
    # Two entries, so that neither customer learns of the other.
    audit.record_at_site(db, "asset.left", old.site_id, asset=old.name, at=destination.moved_at)
    audit.record_at_site(
        db, "asset.arrived", new_site_id, asset=destination.name, at=destination.moved_at
    )
    return Move(from_asset_id=asset_id, to_asset_id=new.id, moved_at=destination.moved_at)


def moves_of(db: Connection, asset_id: int) -> list[Move]:
    query = "SELECT * FROM asset_moves WHERE %s IN (from_asset_id, to_asset_id) ORDER BY moved_at"
    return db.cursor(row_factory=class_row(Move)).execute(query, [asset_id]).fetchall()
