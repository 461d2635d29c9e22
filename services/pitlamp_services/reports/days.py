"""Whole days in a site's time zone."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from pitlamp_services.refusals import invalid

_Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(2998, 12, 31))]


class Span(NamedTuple):
    first_day: date
    last_day: date
    start: datetime
    end: datetime


class Days(BaseModel):
    first_day: _Day | None = Field(None, description="By default, 29 days before the last.")
    last_day: _Day | None = Field(None, description="It is included. By default, today.")

    def span(self, zone: ZoneInfo, usual_days: int = 30) -> Span:
        today = datetime.now(zone).date()
        last = self.last_day or today
        first = self.first_day or last - timedelta(usual_days - 1)
        if first > min(last, today):
            raise invalid("the first day must not be after the last day, or in the future")
        start, end = start_of(first, zone), start_of(last + timedelta(1), zone)
        if start >= end:
            raise invalid("the site's calendar skips that day")
        return Span(first, last, start, end)


def start_of(day: date, zone: ZoneInfo) -> datetime:
    """In UTC, since Python subtracts times of one zone as if every day had 24 hours."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def month_after(day: date) -> date:
    return (day.replace(day=1) + timedelta(31)).replace(day=1)
