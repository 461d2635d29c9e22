"""Periods of work on a site or an asset, whose alarms are kept but disturb nobody."""

from datetime import UTC, datetime
from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.health.rules import Prose
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.historian import readings
from pitlamp_services.refusals import invalid


class NewMaintenance(BaseModel):
    asset_id: RowId | None = Field(None, description="By default, the whole site.")
    hours: Annotated[float, Field(gt=0, le=24 * 92)]
    reason: Prose


class Maintenance(BaseModel):
    id: int
    site_id: int
    asset_id: int | None
    starts_at: datetime
    ends_at: datetime
    reason: str
    author: str

    @property
    def is_going_on(self) -> bool:
        return self.ends_at > datetime.now(UTC)


def begin(db: Connection, site_id: int, new: NewMaintenance) -> Maintenance:
    if new.asset_id and new.asset_id not in (a.id for a in readings.assets_of_site(db, site_id)):
        raise invalid("this site has no such asset")
    row = one_row(
        db,
        "INSERT INTO maintenance (site_id, asset_id, starts_at, ends_at, reason, author)"
        " VALUES (%s, %s, now(), now() + %s * interval '1 hour', %s,"
        " current_setting('pitlamp.actor'))"
        " RETURNING *",
        [site_id, new.asset_id, new.hours, new.reason],
    )
    audit.record_at_site(db, "maintenance.begun", site_id, maintenance=row.id, **dict(new))
    return Maintenance(**row._asdict())


def end(db: Connection, maintenance_id: int) -> None:
    query = (
        "UPDATE maintenance SET ends_at = now() WHERE id = %s AND ends_at > now() RETURNING site_id"
    )
    for row in db.execute(query, [maintenance_id]).fetchall():
        audit.record_at_site(db, "maintenance.ended", row.site_id, maintenance=maintenance_id)


def latest_at(db: Connection, site_id: int) -> list[Maintenance]:
    query = "SELECT * FROM maintenance WHERE site_id = %s ORDER BY ends_at DESC LIMIT 100"
    return db.cursor(row_factory=class_row(Maintenance)).execute(query, [site_id]).fetchall()
