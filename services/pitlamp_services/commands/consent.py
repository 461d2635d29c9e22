"""The customer's leave to write at a site, for a limited time."""

from datetime import datetime
from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.commands import State
from pitlamp_services.audit import log as audit
from pitlamp_services.commands import records
from pitlamp_services.database import Connection, one_row

LONGEST_HOURS = 72


class NewConsent(BaseModel):
    hours: Annotated[float, Field(gt=0, le=LONGEST_HOURS, description="From now.")]


class Consent(BaseModel):
    granted_by: str
    granted_at: datetime
    ends_at: datetime


def in_force(db: Connection, site_id: int, *, hold: bool = False) -> Consent | None:
    """With `hold`, it cannot be withdrawn until this transaction ends."""
    query = "SELECT * FROM write_consents WHERE site_id = %s AND ends_at > clock_timestamp()"
    cursor = db.cursor(row_factory=class_row(Consent))
    return cursor.execute(f"{query} FOR SHARE" if hold else query, [site_id]).fetchone()


def grant(db: Connection, site_id: int, new: NewConsent) -> Consent:
    row = one_row(
        db,
        """
        INSERT INTO write_consents
        VALUES (%s, current_setting('pitlamp.actor'), now(), now() + %s * interval '1 hour')
        ON CONFLICT (site_id) DO UPDATE SET granted_by = excluded.granted_by,
            granted_at = excluded.granted_at, ends_at = excluded.ends_at
        RETURNING *
        """,
        [site_id, new.hours],
    )
    audit.record_at_site(db, "consent.granted", site_id, until=row.ends_at)
    return Consent(**row._asdict())


def withdraw(db: Connection, site_id: int) -> None:
    if db.execute("DELETE FROM write_consents WHERE site_id = %s", [site_id]).rowcount:
        audit.record_at_site(db, "consent.withdrawn", site_id)
    waiting = """
        SELECT id FROM commands WHERE state = 'waiting' AND kind = 'write'
            AND edge_id IN (SELECT id FROM edges WHERE site_id = %s)
        ORDER BY id FOR UPDATE
    """
    for row in db.execute(waiting, [site_id]).fetchall():
        records.move(db, row.id, State.CANCELLED, "the customer has withdrawn consent")
