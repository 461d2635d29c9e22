"""Opening, reading, commenting on and closing support requests."""

from datetime import datetime
from typing import Annotated, NamedTuple

from psycopg.rows import class_row
from psycopg.types.json import Jsonb
from pydantic import BaseModel, Field

from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.historian.readings import Point
from pitlamp_services.refusals import RefusalError, found
from pitlamp_services.support_requests.context import Context, readings_of, snapshot

MOST_MESSAGES = 1000
MOST_AN_HOUR = 100
"""From one user. Each is e-mailed to somebody."""


class Draft(NamedTuple):
    user_id: int
    language: str
    text: str


class SupportMessage(BaseModel):
    id: int
    author: str
    is_from_customer: bool
    text: str
    created_at: datetime


class SupportSummary(BaseModel):
    id: int
    site_id: int
    site: str
    zone: str
    alarm_id: int
    code: str
    asset: str | None
    opened_by: str
    opened_at: datetime
    closed_by: str | None
    closed_at: datetime | None


class SupportRequest(SupportSummary):
    context: Context
    readings: list[Point] = Field(description="Empty unless your tier has the parameters.")
    messages: list[SupportMessage] = Field(description="Oldest first; the first one opened it.")


class SupportSearch(BaseModel):
    site_id: RowId | None = None
    alarm_id: RowId | None = None
    open: bool = Field(False, description="Only those that are not closed.")
    before: RowId | None = Field(None, description="The last id of the page before.")
    limit: Annotated[int, Field(ge=1, le=1000)] = 50


_REQUESTS = """
    SELECT requests.*, sites.name AS site, zone,
        context #>> '{alarm,code}' AS code, context #>> '{alarm,asset}' AS asset
    FROM support_requests AS requests JOIN sites ON sites.id = site_id
"""


def search(db: Connection, wanted: SupportSearch) -> list[SupportSummary]:
    query = f"""
        {_REQUESTS} WHERE (%(site_id)s::integer IS NULL OR site_id = %(site_id)s)
            AND (%(alarm_id)s::integer IS NULL OR alarm_id = %(alarm_id)s)
            AND (%(before)s::integer IS NULL OR requests.id < %(before)s)
            AND (NOT %(open)s OR closed_at IS NULL)
        ORDER BY requests.id DESC LIMIT %(limit)s
    """
    return db.cursor(row_factory=class_row(SupportSummary)).execute(query, dict(wanted)).fetchall()


def get(db: Connection, request_id: int) -> SupportRequest:
    rows = db.execute(f"{_REQUESTS} WHERE requests.id = %s", [request_id])
    row = found(rows.fetchone(), "request")
    messages = db.cursor(row_factory=class_row(SupportMessage)).execute(
        "SELECT * FROM support_messages WHERE request_id = %s ORDER BY id", [request_id]
    )
    readings = readings_of(db, request_id, Context(**row.context))
    return SupportRequest(**row._asdict(), readings=readings, messages=messages.fetchall())


def open_from(db: Connection, alarm_id: int, draft: Draft) -> SupportRequest:
    context = snapshot(db, alarm_id)
    site_id = context.alarm.site_id
    opened = one_row(
        db,
        "INSERT INTO support_requests (site_id, alarm_id, context, opened_by)"
        " VALUES (%s, %s, %s, current_setting('pitlamp.actor')) RETURNING id",
        [site_id, alarm_id, Jsonb(context.model_dump(mode="json"))],
    )
    _add_message(db, opened.id, draft)
    audit.record_at_site(db, "support.opened", site_id, request=opened.id, alarm=alarm_id)
    return get(db, opened.id)


def comment(db: Connection, request_id: int, draft: Draft) -> None:
    query = "SELECT site_id, closed_at FROM support_requests WHERE id = %s FOR NO KEY UPDATE"
    request = found(db.execute(query, [request_id]).fetchone(), "request")
    if request.closed_at:
        raise RefusalError(409, "closed", "this request is closed; open a new one from the alarm")
    _add_message(db, request_id, draft)
    audit.record_at_site(db, "support.commented", request.site_id, request=request_id)


def close(db: Connection, request_id: int) -> None:
    closed = db.execute(
        "UPDATE support_requests"
        " SET closed_at = now(), closed_by = current_setting('pitlamp.actor')"
        " WHERE id = %s AND closed_at IS NULL RETURNING site_id",
        [request_id],
    ).fetchone()
    if closed:
        audit.record_at_site(db, "support.closed", closed.site_id, request=request_id)


def _add_message(db: Connection, request_id: int, draft: Draft) -> None:
    _require_room(db, request_id, draft.user_id)
    db.execute(
        "INSERT INTO support_messages"
        " (request_id, user_id, author, is_from_customer, language, text)"
        " SELECT %s, id, email, organisation_id IS NOT NULL, %s, %s FROM users WHERE id = %s",
        [request_id, draft.language, draft.text, draft.user_id],
    )


def _require_room(db: Connection, request_id: int, user_id: int) -> None:
    written = one_row(
        db,
        """
        SELECT count(*) FILTER (WHERE request_id = %s) AS in_request,
            count(*) FILTER (WHERE user_id = %s AND created_at > now() - interval '1 hour')
                AS lately
        FROM support_messages
        """,
        [request_id, user_id],
    )
    if written.in_request >= MOST_MESSAGES:
        cause = f"a request takes {MOST_MESSAGES:,} messages; open a new one from the alarm"
        raise RefusalError(409, "too_many_comments", cause)
    if written.lately >= MOST_AN_HOUR:
        cause = f"a user may write {MOST_AN_HOUR} support messages an hour"
        raise RefusalError(429, "busy", cause, retry_after=600)
