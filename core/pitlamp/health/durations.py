"""Lengths of time as people write them: 30s, 10min, 8h, 21d."""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from pitlamp.times import SECOND, Microseconds

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

_UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": SECOND}
_WRITTEN = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,6})?) ?(d|h|min|s)?")


def parse_duration(written: object) -> Microseconds:
    """A bare number is seconds."""
    match = _WRITTEN.fullmatch(str(written).strip())
    if not match:
        raise ValueError("write a length of time as 30s, 10min, 8h or 21d")
    return int(Decimal(match[1]) * _UNITS[match[2] or "s"])


def duration_text(length: Microseconds) -> str:
    unit = next((unit for unit, size in _UNITS.items() if length and not length % size), "s")
    return f"{Decimal(length) / _UNITS[unit]:f}{unit}"


Duration = Annotated[
    int,
    Field(le=36_500 * DAY),
    BeforeValidator(parse_duration),
    PlainSerializer(duration_text),
    WithJsonSchema({"type": ["string", "number"], "examples": ["30s", "10min", "8h", "21d"]}),
]
Window = Annotated[Duration, Field(ge=SECOND)]
