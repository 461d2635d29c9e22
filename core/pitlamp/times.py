"""Times are whole microseconds since 1970, UTC, until they reach a database or a person."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import TypeAlias

from pitlamp.errors import PitlampError

Microseconds: TypeAlias = int

SECOND: Microseconds = 1_000_000
YEAR_3000: Microseconds = 32_503_680_000 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time: Microseconds) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def from_datetime(moment: datetime) -> Microseconds:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def parse_moment(text: str, zone: tzinfo = UTC) -> datetime:
    """As a person types it. `zone` is for a time that names none."""
    try:
        moment = datetime.fromisoformat(text)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
        moment.astimezone(UTC)  # a zone can push it off either end of the calendar
    except (OverflowError, ValueError):
        raise PitlampError(f"{text!r} is no time: write it as 2026-03-01T14:30:00") from None
    return moment


def to_iso(moment: datetime) -> str:
    """ISO 8601 in UTC at a fixed width, so that text order is time order."""
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
