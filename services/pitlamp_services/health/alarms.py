"""The alarm list, and what people do with an alarm."""

from datetime import datetime
from typing import Annotated, Literal

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.health.rules import Prose, Severity
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.health.suppression import IS_IN_MAINTENANCE, IS_SHELVED
from pitlamp_services.refusals import RefusalError, found

State = Literal[
    "active", "acknowledged", "cleared", "closed", "shelved", "maintenance", "withdrawn"
]

MOST_COMMENTS = 1000
_FLOOD_SIZE, _FLOOD_TIME = 3, "2 minutes"


class Alarm(BaseModel):
    id: int
    site_id: int
    site: str
    zone: str = Field(description="The site's time zone.")
    origin: Literal["rule", "uplink", "life"]
    edge_id: int
    asset_id: int | None
    asset: str | None
    code: str
    severity: Severity
    state: State = Field(description="`cleared` waits to be acknowledged; `closed` has been.")
    explanation: str
    advice: str
    part: str | None
    finding: str
    count: int = Field(description="How many times it has come, with chatter folded in.")
    is_first_out: bool = Field(description="It began a flood of alarms at its site.")
    began_at: datetime
    raised_at: datetime
    last_raised_at: datetime
    cleared_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    shelved_until: datetime | None


class Search(BaseModel):
    site_id: RowId | None = None
    asset_id: RowId | None = None
    open: bool = Field(False, description="Only those that are active, or wait to be acknowledged.")
    active: bool = Field(False, description="Only those whose condition still holds.")
    before: RowId | None = Field(None, description="The last id of the page before.")
    limit: Annotated[int, Field(ge=1, le=1000)] = 100


class Comment(BaseModel):
    author: str
    text: str
    created_at: datetime


class Shelving(BaseModel):
    hours: Annotated[float, Field(ge=0, le=24 * 31, description="0 takes it off the shelf.")]
    reason: Prose


_NEIGHBOURS = """
    FROM alarms AS other WHERE other.site_id = alarms.site_id
        AND other.withdrawn_at IS NULL AND other.origin = 'rule'
"""
_ALARMS = f"""
    SELECT alarms.*, sites.name AS site, zone, assets.name AS asset,
        CASE
            WHEN withdrawn_at IS NOT NULL THEN 'withdrawn'
            WHEN cleared_at IS NOT NULL AND acknowledged_at IS NOT NULL THEN 'closed'
            WHEN {IS_IN_MAINTENANCE} THEN 'maintenance'
            WHEN {IS_SHELVED} THEN 'shelved'
            WHEN cleared_at IS NOT NULL THEN 'cleared'
            WHEN acknowledged_at IS NOT NULL THEN 'acknowledged'
            ELSE 'active'
        END AS state,
        origin = 'rule' AND NOT EXISTS (
            SELECT {_NEIGHBOURS} AND other.began_at < alarms.began_at
                AND other.began_at >= alarms.began_at - interval '{_FLOOD_TIME}'
        ) AND (
            SELECT count(*) >= {_FLOOD_SIZE} {_NEIGHBOURS}
                AND other.began_at BETWEEN alarms.began_at
                    AND alarms.began_at + interval '{_FLOOD_TIME}'
        ) AS is_first_out
    FROM alarms JOIN sites ON sites.id = site_id LEFT JOIN assets ON assets.id = asset_id
"""


def search(db: Connection, wanted: Search) -> list[Alarm]:
    """Newest first."""
    query = f"""
        {_ALARMS} WHERE withdrawn_at IS NULL
            AND (%(site_id)s::integer IS NULL OR site_id = %(site_id)s)
            AND (%(asset_id)s::integer IS NULL OR asset_id = %(asset_id)s)
            AND (NOT %(active)s OR cleared_at IS NULL)
            AND NOT ((%(active)s OR %(open)s) AND EXISTS (
                SELECT FROM asset_departures WHERE asset_departures.asset_id = alarms.asset_id
            ))
            AND (%(before)s::integer IS NULL OR alarms.id < %(before)s)
            AND (NOT %(open)s OR cleared_at IS NULL OR acknowledged_at IS NULL
                AND NOT {IS_IN_MAINTENANCE})
        ORDER BY alarms.id DESC LIMIT %(limit)s
    """
    return db.cursor(row_factory=class_row(Alarm)).execute(query, dict(wanted)).fetchall()


def get(db: Connection, alarm_id: int) -> Alarm:
    cursor = db.cursor(row_factory=class_row(Alarm))
    return found(cursor.execute(f"{_ALARMS} WHERE alarms.id = %s", [alarm_id]).fetchone(), "alarm")


def acknowledge(db: Connection, alarm_id: int) -> Alarm:
    changed = db.execute(
        "UPDATE alarms SET acknowledged_at = now(),"
        " acknowledged_by = current_setting('pitlamp.actor')"
        " WHERE id = %s AND acknowledged_at IS NULL",
        [alarm_id],
    )
    alarm = get(db, alarm_id)
    if changed.rowcount:
        audit.record_at_site(
            db, "alarm.acknowledged", alarm.site_id, alarm=alarm_id, code=alarm.code
        )
    return alarm


def shelve(db: Connection, alarm_id: int, shelving: Shelving) -> Alarm:
    """The shelf also holds later alarms of the same asset and code."""
    alarm = get(db, alarm_id)
    db.execute(
        """
        UPDATE alarms SET shelved_until = CASE WHEN id = %(id)s AND %(hours)s > 0
            THEN now() + %(hours)s * interval '1 hour' END
        WHERE edge_id = %(edge_id)s AND asset_id IS NOT DISTINCT FROM %(asset_id)s::integer
            AND code = %(code)s AND (id = %(id)s OR shelved_until > now())
        """,
        dict(alarm) | {"hours": shelving.hours},
    )
    deed = f"Shelved for {shelving.hours:g} hours" if shelving.hours else "Taken off the shelf"
    _add_comment(db, alarm_id, f"{deed}: {shelving.reason}")
    audit.record_at_site(db, "alarm.shelved", alarm.site_id, alarm=alarm_id, **dict(shelving))
    return get(db, alarm_id)


def comment(db: Connection, alarm_id: int, text: str) -> None:
    query = "SELECT count(*) AS comments FROM alarm_comments WHERE alarm_id = %s"
    if one_row(db, query, [alarm_id]).comments >= MOST_COMMENTS:
        raise RefusalError(409, "too_many_comments", f"an alarm takes {MOST_COMMENTS:,} comments")
    _add_comment(db, alarm_id, text)


def _add_comment(db: Connection, alarm_id: int, text: str) -> None:
    db.execute(
        "INSERT INTO alarm_comments (alarm_id, author, text)"
        " VALUES (%s, current_setting('pitlamp.actor'), %s)",
        [alarm_id, text],
    )


def comments_on(db: Connection, alarm_id: int) -> list[Comment]:
    query = "SELECT * FROM alarm_comments WHERE alarm_id = %s ORDER BY id"
    return db.cursor(row_factory=class_row(Comment)).execute(query, [alarm_id]).fetchall()
