"""Times are whole microseconds since 1970, UTC, until they reach a database or a person."""

from datetime import UTC, datetime, timedelta
from typing import TypeAlias

Microseconds: TypeAlias = int

SECOND: Microseconds = 1_000_000
YEAR_3000: Microseconds = 32_503_680_000 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time: Microseconds) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def from_datetime(moment: datetime) -> Microseconds:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_iso(moment: datetime) -> str:
    """ISO 8601 in UTC at a fixed width, so that text order is time order."""
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
