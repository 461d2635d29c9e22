"""Times are whole microseconds since 1970, UTC, until they reach a database or a person."""

from datetime import UTC, datetime, timedelta
from typing import TypeAlias

Microseconds: TypeAlias = int

SECOND: Microseconds = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time: Microseconds) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def to_iso(moment: datetime) -> str:
    """ISO 8601 in UTC at a fixed width, so that text order is time order."""
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
