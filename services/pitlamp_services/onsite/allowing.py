"""Which edges the centre lets have a portal of their own."""

import secrets
from datetime import datetime
from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.fleet.registry import Edge

DEFAULT_DAYS = 30


class Terms(BaseModel):
    url: Annotated[str, Field(pattern=r"^https?://([\w.-]+|\[[\w:]+\])(:\d{1,5})?/?$")]
    days: Annotated[int, Field(ge=1, le=365)] = DEFAULT_DAYS


class Portal(BaseModel):
    edge_id: int
    edge: str
    site: str
    url: str
    days: int
    heard_at: datetime | None


def allow(db: Connection, edge: Edge, terms: Terms) -> None:
    db.execute(
        "INSERT INTO onsite_edges VALUES (%s, %s, %s, %s)"
        " ON CONFLICT (edge_id) DO UPDATE SET (url, days) = (excluded.url, excluded.days)",
        [edge.id, terms.url.rstrip("/"), terms.days, secrets.token_bytes(32)],
    )
    audit.record_at_site(db, "onsite.allowed", edge.site_id, edge=edge.name, **dict(terms))


def withdraw(db: Connection, edge: Edge) -> None:
    if db.execute("DELETE FROM onsite_edges WHERE edge_id = %s", [edge.id]).rowcount:
        db.execute("DELETE FROM onsite_outbox WHERE edge_id = %s", [edge.id])
        audit.record_at_site(db, "onsite.withdrawn", edge.site_id, edge=edge.name)


def portals(db: Connection, user_id: int | None = None) -> list[Portal]:
    """All, or those that a user may sign in at."""
    query = f"""
        SELECT edge_id, edges.name AS edge, sites.name AS site, url, days, heard_at
        FROM onsite_edges JOIN edges ON edges.id = edge_id JOIN sites ON sites.id = site_id
        WHERE %(user)s::integer IS NULL
            OR EXISTS (SELECT FROM users WHERE users.id = %(user)s AND {MAY_SEE_SITE})
        ORDER BY sites.name, edges.name
    """
    return db.cursor(row_factory=class_row(Portal)).execute(query, {"user": user_id}).fetchall()
