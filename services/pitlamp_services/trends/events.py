"""What happened to an asset, newest first. Events are read from samples and alarms."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from pitlamp.model import Quality
from pitlamp.times import YEAR_3000, from_datetime, to_datetime
from pitlamp_services.database import Connection, RowId
from pitlamp_services.historian import horizons
from pitlamp_services.trends import points
from pitlamp_services.trends.periods import Moment
from pitlamp_services.trends.points import TrendPoint

EventKind = Literal["flag", "state", "online", "setting", "write", "alarm"]
CURSOR = r"^[0-9]{1,17}_-?[0-9]{1,10}$"


class Search(BaseModel):
    kind: list[EventKind] = Field(default_factory=list, description="By default, all.")
    point: RowId | None = None
    start: Moment | None = None
    end: Moment | None = None
    before: str | None = Field(None, pattern=CURSOR, description="The last page's `next`.")
    limit: Annotated[int, Field(ge=1, le=1000)] = 50


class Event(BaseModel):
    time: datetime
    kind: EventKind
    name: str = Field(description="The point's name, or the alarm's code.")
    point_id: int | None = None
    alarm_id: int | None = None
    value: float | None = None
    quality: str = Quality.GOOD.label
    became: str | None = Field(description="For an alarm, `raised` or `cleared`. Null: unknown.")
    was: str | None = None
    is_fault: bool

    @property
    def place(self) -> tuple[int, int]:
        """Its place in the log. Many events can share a moment."""
        of_alarm = -2 * (self.alarm_id or 0) + (self.became == "cleared")
        return from_datetime(self.time), self.point_id or of_alarm


class EventPage(BaseModel):
    events: list[Event]
    next: str | None = Field(description="The `before` of the next page, if any.")


def search(db: Connection, asset_id: int, wanted: Search) -> EventPage:
    time, rank = map(int, wanted.before.split("_")) if wanted.before else (YEAR_3000, 0)
    before = to_datetime(min(time, YEAR_3000))
    bounds = {
        "asset": asset_id,
        "start": wanted.start or to_datetime(0),
        "end": min(wanted.end or to_datetime(YEAR_3000), before + timedelta.resolution),
        "before": before,
        "rank": rank,
        "horizon": horizons.hold(db, asset_id) or to_datetime(0),
        "limit": wanted.limit + 1,
    }
    sources = {
        point.id: point
        for point in points.of_asset(db, asset_id)
        if (not wanted.kind or point.kind in wanted.kind)
        and point.kind != "analogue"
        and wanted.point in (None, point.id)
    }
    events = _changes(db, sources, bounds)
    if wanted.point is None and (not wanted.kind or "alarm" in wanted.kind):
        events += _alarms(db, bounds)

    events.sort(key=lambda event: event.place, reverse=True)
    page = events[: wanted.limit]
    cursor = "{}_{}".format(*page[-1].place) if len(events) > len(page) else None
    return EventPage(events=page, next=cursor)


def _changes(db: Connection, sources: dict[int, TrendPoint], bounds: dict[str, Any]) -> list[Event]:
    # An agent logs every value again when it starts, and that is no change.
    rows = db.execute(
        """
        SELECT changes.* FROM unnest(%(points)s::int[]) AS id, LATERAL (
            SELECT * FROM (
                SELECT *, lead(value) OVER back AS old_value, lead(text) OVER back AS old_text,
                    lead(quality) OVER back AS old_quality
                FROM samples WHERE point_id = id AND time < %(end)s
                WINDOW back AS (ORDER BY time DESC)
                ORDER BY time DESC
            ) AS paired
            WHERE (time, point_id) < (%(before)s, %(rank)s) AND (id = ANY(%(writes)s::int[])
                OR (value, text, quality) IS DISTINCT FROM (old_value, old_text, old_quality))
            ORDER BY time DESC LIMIT %(limit)s
        ) AS changes
        WHERE time >= %(start)s AND (time >= %(horizon)s OR point_id = ANY(%(online)s::int[]))
        ORDER BY time DESC, point_id DESC LIMIT %(limit)s
        """,
        bounds
        | {
            "points": list(sources),
            "writes": [p.id for p in sources.values() if p.kind == "write"],
            "online": [p.id for p in sources.values() if p.kind == "online"],
        },
        prepare=False,
    )
    return [_change(sources[row.point_id], row) for row in rows]


def _change(point: TrendPoint, row: Any) -> Event:
    def words(value: float | None, text: str | None, quality: int | None) -> str | None:
        if quality != Quality.GOOD:
            return None
        return text if text is not None or value is None else point.shown(value)

    assert point.kind != "analogue"
    fault = 0 if point.kind == "online" else point.fault
    return Event(
        time=row.time,
        kind=point.kind,
        name=point.name,
        point_id=point.id,
        value=row.value,
        quality=Quality(row.quality).label,
        became=words(row.value, row.text, row.quality),
        was=words(row.old_value, row.old_text, row.old_quality),
        is_fault=row.quality == Quality.GOOD and fault is not None and row.value == fault,
    )


def _alarms(db: Connection, bounds: dict[str, Any]) -> list[Event]:
    rows = db.execute(
        """
        SELECT time, code AS name, id AS alarm_id, became, became = 'raised' AS is_fault
        FROM alarms, LATERAL (
            VALUES (raised_at, 'raised', -2::bigint * id),
                (cleared_at, 'cleared', -2::bigint * id + 1)
        ) AS turn (time, became, rank)
        WHERE asset_id = %(asset)s AND withdrawn_at IS NULL AND time >= %(start)s AND time < %(end)s
            AND (time, rank) < (%(before)s, %(rank)s)
        ORDER BY time DESC, rank DESC LIMIT %(limit)s
        """,
        bounds,
    )
    return [Event(kind="alarm", **row._asdict()) for row in rows]
