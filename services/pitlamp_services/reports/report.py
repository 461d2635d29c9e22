"""What a health report holds."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.health.rules import Severity
from pitlamp_services.database import Connection
from pitlamp_services.fleet.registry import Site
from pitlamp_services.health import lives, timelines
from pitlamp_services.health.lives import Life
from pitlamp_services.health.timelines import Period, Reliability, Spell
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset
from pitlamp_services.reports.days import Days
from pitlamp_services.tiers import subscriptions
from pitlamp_services.tiers.subscriptions import Standing

_HOUR = timedelta(hours=1)


class AlarmGroup(BaseModel):
    """An asset's alarms of one kind that were active at some time in the period."""

    asset_id: int | None
    latest_id: int
    code: str
    severity: Severity
    explanation: str
    advice: str
    part: str | None
    count: int
    first_raised_at: datetime
    is_active: bool = Field(description="One of them has still not cleared.")


class AssetReport(BaseModel):
    id: int
    name: str
    spells: list[Spell]
    reliability: Reliability
    hours_unknown: float = Field(description="Grey, or without any data.")
    alarms: list[AlarmGroup]
    parts: list[Life] = Field(description="As they are now, whatever the period.")


class HealthReport(BaseModel):
    site: Site
    first_day: date
    last_day: date
    start: datetime
    end: datetime = Field(description="The end of the last day, or now if that is sooner.")
    hours: float
    made_at: datetime
    reliability: Reliability
    standing: Standing
    site_alarms: list[AlarmGroup] = Field(description="Those of no asset, such as a lost uplink.")
    assets: list[AssetReport]


def report_on(db: Connection, site: Site, days: Days) -> HealthReport:
    span = days.span(ZoneInfo(site.zone))
    now = datetime.now(UTC)
    start, end = span.start, min(span.end, now)
    alarms = _alarm_groups(db, site.id, start, end)
    assets = [
        _asset_report(db, asset, start, end, alarms)
        for asset in readings.assets_of_site(db, site.id)
        if not (asset.moved_at and asset.moved_at <= start and asset.state != "online")
    ]
    return HealthReport(
        site=site,
        first_day=span.first_day,
        last_day=span.last_day,
        start=start,
        end=end,
        hours=(end - start) / _HOUR,
        made_at=now,
        reliability=timelines.reliability([spell for each in assets for spell in each.spells]),
        standing=subscriptions.standing(db, site.id),
        site_alarms=[group for group in alarms if group.asset_id is None],
        assets=assets,
    )


def _asset_report(
    db: Connection, asset: Asset, start: datetime, end: datetime, alarms: list[AlarmGroup]
) -> AssetReport:
    spells = [
        spell.model_copy(
            update={"start": spell.start.astimezone(UTC), "end": spell.end.astimezone(UTC)}
        )
        for spell in timelines.spells(db, asset.id, Period(start=start, end=end))
    ]
    reliability = timelines.reliability(spells)
    known = sum(hours for light, hours in reliability.hours.items() if light != "grey")
    return AssetReport(
        id=asset.id,
        name=asset.name,
        spells=spells,
        reliability=reliability,
        hours_unknown=max(0, (end - start) / _HOUR - known),
        alarms=[group for group in alarms if group.asset_id == asset.id],
        parts=lives.lives_of(db, asset.id),
    )


def _alarm_groups(db: Connection, site_id: int, start: datetime, end: datetime) -> list[AlarmGroup]:
    query = """
        SELECT asset_id, code, severity, explanation, advice, part, max(id) AS latest_id,
            sum(count) AS count, min(raised_at) AS first_raised_at,
            bool_or(cleared_at IS NULL) AS is_active
        FROM alarms WHERE site_id = %s AND withdrawn_at IS NULL
            AND (cleared_at IS NULL OR cleared_at > %s) AND raised_at < %s
        GROUP BY asset_id, code, severity, explanation, advice, part
        ORDER BY severity = 'red' DESC, first_raised_at
    """
    cursor = db.cursor(row_factory=class_row(AlarmGroup))
    return cursor.execute(query, [site_id, start, end]).fetchall()
