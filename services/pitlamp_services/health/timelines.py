"""Traffic lights over a period, and the availability that they add up to."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from psycopg.rows import class_row
from pydantic import AwareDatetime, BaseModel, Field

from pitlamp.health.state import Light
from pitlamp_services.database import Connection
from pitlamp_services.refusals import invalid


class Period(BaseModel):
    start: AwareDatetime | None = Field(None, description="By default, 30 days before the end.")
    end: AwareDatetime | None = Field(None, description="By default, now.")

    def bounds(self) -> tuple[datetime, datetime]:
        end = self.end or datetime.now(UTC)
        if not 1970 < end.year < 3000 or (
            self.start and not (self.start.year > 1969 and self.start < end)
        ):
            raise invalid("the period must end after it starts, and lie between 1970 and 2999")
        return self.start or end - timedelta(30), end


def last_days(days: int) -> Period:
    now = datetime.now(UTC)
    return Period(start=now - timedelta(days), end=now)


class Spell(BaseModel):
    asset_id: int
    start: datetime
    end: datetime
    light: Light
    reason: str
    is_a_failure: bool = Field(description="The light turned red at its start.")


class Reliability(BaseModel):
    hours: dict[Light, float]
    availability: float | None = Field(description="The share of known time that was not red.")
    failures: int
    hours_between_failures: float | None


# They end where the edge's data does; before and after them, nothing is known.
_SPELLS = """
    WITH changes AS (
        SELECT asset_id, time, light, reason, lag(light) OVER history AS light_before,
            lead(time, 1, current_at + coalesce(clock_error, 0) * interval '1 second')
                OVER history AS until
        FROM assets JOIN edges ON edges.id = edge_id, LATERAL (
            SELECT * FROM lights WHERE asset_id = assets.id AND time < %(end)s AND time >= coalesce(
                (SELECT max(time) FROM lights WHERE asset_id = assets.id AND time < %(start)s),
                %(start)s
            )
        ) AS lights
        WHERE assets.id = ANY(%(assets)s)
        WINDOW history AS (PARTITION BY asset_id ORDER BY time)
    )
    SELECT asset_id, light, reason,
        greatest(time, %(start)s) AS start, least(greatest(until, time), %(end)s) AS end,
        light = 'red' AND light_before IS DISTINCT FROM 'red' AND time >= %(start)s AS is_a_failure
    FROM changes WHERE greatest(until, time) >= %(start)s
"""


def spells(db: Connection, asset_id: int, period: Period) -> list[Spell]:
    cursor = db.cursor(row_factory=class_row(Spell))
    return cursor.execute(f"{_SPELLS} ORDER BY time", _values([asset_id], period)).fetchall()


def reliability(all_spells: Sequence[Spell]) -> Reliability:
    hours: dict[Light, float] = defaultdict(float)
    for spell in all_spells:
        hours[spell.light] += (spell.end - spell.start) / timedelta(hours=1)
    return _from_totals(hours, sum(spell.is_a_failure for spell in all_spells))


def reliability_of(db: Connection, asset_ids: Sequence[int], period: Period) -> Reliability:
    """Added up by the database: a fleet's spells would not fit in memory."""
    query = f"""
        SELECT light, count(*) FILTER (WHERE is_a_failure) AS failures,
            sum(extract(epoch FROM spells.end - start))::float8 / 3600 AS hours
        FROM ({_SPELLS}) AS spells GROUP BY light
    """
    totals = db.execute(query, _values(asset_ids, period)).fetchall()
    return _from_totals({t.light: t.hours for t in totals}, sum(t.failures for t in totals))


def _values(asset_ids: Sequence[int], period: Period) -> dict[str, object]:
    start, end = period.bounds()
    return {"assets": list(asset_ids), "start": start, "end": end}


def _from_totals(hours: dict[Light, float], failures: int) -> Reliability:
    """Grey time counts for neither side."""
    working = hours.get("green", 0) + hours.get("amber", 0)
    known = working + hours.get("red", 0)
    return Reliability(
        hours=hours,
        availability=working / known if known else None,
        failures=failures,
        hours_between_failures=working / failures if failures else None,
    )
