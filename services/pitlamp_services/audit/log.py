"""Entries are written in the transaction that makes the change, so neither exists alone."""

from datetime import datetime
from typing import Any

from psycopg.rows import class_row
from psycopg.types.json import Jsonb
from pydantic import BaseModel, Field
from pydantic_core import to_jsonable_python

from pitlamp_services.database import Connection, one_row

_LONGEST_TEXT = 2000


class Entry(BaseModel):
    id: int
    time: datetime
    actor: str
    address: str | None
    action: str
    organisation_id: int | None
    detail: dict[str, Any]


class AuditPage(BaseModel):
    entries: list[Entry]
    next_before: int | None = Field(description="The `before` of the next page, if any.")


def act_as(db: Connection, actor: str, address: str) -> None:
    """Name the actor for the rest of this transaction."""
    db.execute(
        "SELECT set_config('pitlamp.actor', %s, true) AS actor,"
        " set_config('pitlamp.address', %s, true) AS address",
        [_storable(actor), _storable(address)],
    )


def record(db: Connection, action: str, organisation_id: int | None, **detail: object) -> None:
    """`organisation_id` is the customer whose administrators may read the entry, if any."""
    texts = {key: _storable(value) for key, value in detail.items() if isinstance(value, str)}
    db.execute(
        """
        INSERT INTO audit_log (actor, address, action, organisation_id, detail)
        VALUES (coalesce(nullif(current_setting('pitlamp.actor', true), ''), 'pitlamp'),
                nullif(current_setting('pitlamp.address', true), ''), %s, %s, %s)
        """,
        [action, organisation_id, Jsonb(to_jsonable_python(detail | texts))],
    )


def record_at_site(db: Connection, action: str, site_id: int, **detail: object) -> None:
    site = one_row(db, "SELECT name, organisation_id FROM sites WHERE id = %s", [site_id])
    record(db, action, site.organisation_id, site=site.name, **detail)


def record_at_edge(db: Connection, action: str, edge_id: int, **detail: object) -> None:
    edge = one_row(db, "SELECT site_id, name FROM edges WHERE id = %s", [edge_id])
    record_at_site(db, action, edge.site_id, edge=edge.name, **detail)


def record_as(
    db: Connection,
    actor: str,
    address: str,
    action: str,
    organisation_id: int | None,
    **detail: object,
) -> None:
    with db.transaction():
        act_as(db, actor, address)
        record(db, action, organisation_id, **detail)


def newest(db: Connection, limit: int, before: int | None = None, action: str = "") -> list[Entry]:
    query = """
        SELECT * FROM audit_log
        WHERE (%(before)s::bigint IS NULL OR id < %(before)s) AND starts_with(action, %(action)s)
        ORDER BY id DESC LIMIT %(limit)s
    """
    values = {"limit": limit, "before": before, "action": action}
    return db.cursor(row_factory=class_row(Entry)).execute(query, values).fetchall()


def page_of(db: Connection, limit: int, before: int | None, action: str) -> AuditPage:
    entries = newest(db, limit + 1, before, action)
    next_before = entries[limit - 1].id if len(entries) > limit else None
    return AuditPage(entries=entries[:limit], next_before=next_before)


def _storable(text: str) -> str:
    return text[:_LONGEST_TEXT].replace("\0", "\\0").encode(errors="replace").decode()
