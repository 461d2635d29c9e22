"""Between OPC UA's values and a point's."""

import math
import struct
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asyncua import ua

from pitlamp.profiles.point import Point, Value
from pitlamp.profiles.raw_types import RawType, number_in
from pitlamp.times import Microseconds, from_datetime, to_iso

MOST_CHARACTERS = 1000
"""What a batch takes."""

_Kind = ua.VariantType
NUMBER_TYPES = {
    _Kind.Boolean: RawType.BOOL,
    _Kind.SByte: RawType.INT8,
    _Kind.Byte: RawType.UINT8,
    _Kind.Int16: RawType.INT16,
    _Kind.UInt16: RawType.UINT16,
    _Kind.Int32: RawType.INT32,
    _Kind.UInt32: RawType.UINT32,
    _Kind.Int64: RawType.INT64,
    _Kind.UInt64: RawType.UINT64,
    _Kind.Float: RawType.FLOAT32,
    _Kind.Double: RawType.FLOAT64,
}
TEXT_TYPES = {_Kind.String, _Kind.LocalizedText, _Kind.DateTime, _Kind.Guid}


class Reading(NamedTuple):
    raw: Value
    type: RawType | None = None
    stamp: Microseconds | None = None
    """By the server's clock."""
    trouble: str = ""
    """Why there is no value."""

    def says_the_same_as(self, other: "Reading | None") -> bool:
        return other is not None and self.raw == other.raw


def reading_of(data: ua.DataValue) -> Reading:
    stamp = time_of(data.SourceTimestamp) or time_of(data.ServerTimestamp)
    if data.StatusCode and not data.StatusCode.is_good():
        return Reading(None, stamp=stamp, trouble=status_name(data.StatusCode.value))

    variant = data.Value or ua.Variant()
    kind = variant.VariantType
    if variant.is_array:
        return Reading(None, stamp=stamp, trouble="an array, which is not logged")
    if kind in NUMBER_TYPES:
        number = _number(variant.Value, NUMBER_TYPES[kind])
        return Reading(number, NUMBER_TYPES[kind], stamp, "not a number" if number is None else "")
    if kind in TEXT_TYPES:
        text = _text(variant.Value, kind)
        return Reading(text, RawType.STRING, stamp, "no date" if text is None else "")
    trouble = "empty" if kind is _Kind.Null else f"of the type {kind.name}, which is not logged"
    return Reading(None, stamp=stamp, trouble=trouble)


def value_of(point: Point, reading: Reading) -> Value:
    raw, kind = reading.raw, reading.type
    if not isinstance(raw, Decimal):
        return raw if point.bit is None else None
    if kind and kind.is_integer:
        pattern = int(raw) % 2**kind.bits
        if point.bit is not None:
            pattern = pattern >> point.bit & (1 << point.width) - 1
            raw = Decimal(pattern)
        if pattern in point.no_reading:
            return None
    elif point.bit is not None:
        return None
    return None if raw in point.no_reading else point.scaled(raw)


def variant_for(point: Point, value: Decimal, kind: ua.VariantType) -> ua.Variant:
    """Raises ValueError if a node of that type cannot hold it. No whole number is rounded."""
    if kind not in NUMBER_TYPES:
        raise ValueError(f"its node is of the type {kind.name}, and not a number")
    raw_type, raw = NUMBER_TYPES[kind], (value - point.offset) / point.scale
    if not raw.is_finite() or raw in point.no_reading or point.scaled(raw) is None:
        raise ValueError(f"{value} would mean no reading")

    if raw_type in (RawType.FLOAT32, RawType.FLOAT64):
        if _number(float(raw), raw_type) is None:
            raise ValueError(f"{value} is too large for its node, a {kind.name}")
        return ua.Variant(float(raw), kind)

    count = 2 if raw_type is RawType.BOOL else 2**raw_type.bits
    lowest = -count // 2 if raw_type.startswith("int") else 0
    if not lowest <= raw < lowest + count:
        raise ValueError(f"{value} is outside the range of its node, a {kind.name}")
    if raw != int(raw):
        raise ValueError(f"its node takes only steps of {abs(point.scale):f}, and not {value}")
    return ua.Variant(bool(raw) if raw_type is RawType.BOOL else int(raw), kind)


def time_of(moment: datetime | None) -> Microseconds | None:
    """OPC UA says "no time" with the first or the last that it has."""
    return from_datetime(moment) if moment and 1601 < moment.year < 9999 else None


def status_name(code: int) -> str:
    return ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name  # the rest is flags


def plain_text(text: str | None, most: int) -> str:
    return "".join(char if char.isprintable() else " " for char in (text or "")[:most]).strip()


def _number(value: float, kind: RawType) -> Decimal | None:
    if kind is RawType.FLOAT64:
        return Decimal(repr(value)) if math.isfinite(value) else None
    if kind is not RawType.FLOAT32:
        return Decimal(int(value))
    try:
        return number_in(struct.pack(">f", value), kind)
    except OverflowError:
        return None


def _text(value: object, kind: ua.VariantType) -> str | None:
    if kind is _Kind.DateTime:
        return to_iso(value) if isinstance(value, datetime) and time_of(value) else None
    text = value.Text if isinstance(value, ua.LocalizedText) else value
    return plain_text(str(text or ""), MOST_CHARACTERS)
