"""What was known when a request was opened."""

from datetime import datetime

from pydantic import BaseModel, Field

from pitlamp.health.rules import Severity
from pitlamp.health.state import Light
from pitlamp.model import Quality
from pitlamp_services.database import Connection
from pitlamp_services.health import alarms, standing
from pitlamp_services.health.alarms import Search
from pitlamp_services.historian.readings import Point

_MOST_OTHER_ALARMS = 20


class KeptAlarm(BaseModel):
    """Stored for years, so it does not follow the alarm list's model. New fields need defaults."""

    id: int
    site_id: int
    site: str
    asset_id: int | None
    asset: str | None
    code: str
    severity: Severity
    state: str
    explanation: str
    advice: str
    part: str | None
    finding: str
    count: int
    raised_at: datetime


class Context(BaseModel):
    alarm: KeptAlarm
    light: Light | None = Field(description="The asset's; none for an alarm of the whole site.")
    reason: str = Field(description="Why the asset's data could not be trusted, if so.")
    other_alarms: list[KeptAlarm] = Field(description="The newest that were open at the site.")


def snapshot(db: Connection, alarm_id: int) -> Context:
    alarm = alarms.get(db, alarm_id)
    lights = standing.asset_lights(db, alarm.site_id)
    own = next((each for each in lights if each.asset_id == alarm.asset_id), None)
    still_open = alarms.search(db, Search(site_id=alarm.site_id, open=True))
    others = [KeptAlarm(**dict(each)) for each in still_open if each.id != alarm.id]
    return Context(
        alarm=KeptAlarm(**dict(alarm)),
        light=own.light if own else None,
        reason=own.reason if own else "",
        other_alarms=others[:_MOST_OTHER_ALARMS],
    )


def readings_of(db: Connection, request_id: int, context: Context) -> list[Point]:
    """A trigger kept them. The reader's view has none unless their tier has the parameters."""
    was_unheard = context.reason in ("uplink lost", "catching up", "offline", "not heard")
    points = []
    query = "SELECT * FROM support_readings WHERE request_id = %s ORDER BY point_id"
    for row in db.execute(query, [request_id]):
        quality = Quality.STALE if was_unheard or row.predates_restart else Quality(row.quality)
        own = {"id": row.point_id, "quality": quality.label, "is_retired": False}
        points.append(Point(**row._asdict() | row.about | own))
    return points
