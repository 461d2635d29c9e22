"""Points and samples in OPC UA's terms. Nothing here does I/O."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import cast

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.profiles.point import Point
from pitlamp.profiles.raw_types import RawType
from pitlamp.times import to_datetime

_WIDE_INTEGERS = {RawType.INT64: ua.VariantType.Int64, RawType.UINT64: ua.VariantType.UInt64}
_LIMITS = {ua.VariantType.Int64: range(-(2**63), 2**63), ua.VariantType.UInt64: range(2**64)}


@dataclass(frozen=True)
class Shape:
    """All that a variable says of itself."""

    type: ua.VariantType = ua.VariantType.Double
    description: str = ""
    unit: str = ""
    range: tuple[Decimal, Decimal] | None = None
    labels: dict[int, str] = field(default_factory=dict)
    is_writable: bool = False


ONLINE_SHAPE = Shape(ua.VariantType.Boolean, "Whether it answers")


def shape_of_point(point: Point, *, is_allowed: bool) -> Shape:
    ends, signal = point.range, point.signal
    if not ends and signal and signal.full_scale is not None:
        low, high = sorted((signal.zero_scale or Decimal(0), signal.full_scale))
        ends = low, high
    labels = {raw: text for raw, text in point.labels.items() if -(2**63) <= raw < 2**63}
    is_writable = is_allowed and point.access == "write"
    return Shape(_type_of(point), point.description, point.unit, ends, labels, is_writable)


def shape_of_sample(sample: Sample) -> Shape:
    """For a point that is in no profile."""
    if sample.value is None and sample.text is not None:
        return Shape(ua.VariantType.String)
    return Shape(unit=sample.about.unit if sample.about else "")


def _type_of(point: Point) -> ua.VariantType:
    if point.type is RawType.STRING:
        return ua.VariantType.String
    if point.scale != 1 or point.offset or point.signal:
        return ua.VariantType.Double
    is_one_bit = point.bit is not None and point.width == 1
    if is_one_bit or point.type is RawType.BOOL or point.table.holds_bits:
        return ua.VariantType.Boolean
    return _WIDE_INTEGERS.get(point.type, ua.VariantType.Double)


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def data_value(code: int, variant: ua.Variant | None = None, time: int = 0) -> ua.DataValue:
    return ua.DataValue(
        variant or ua.Variant(),
        StatusCode=status(code),
        SourceTimestamp=cast(ua.DateTime, to_datetime(time)) if time else None,
        ServerTimestamp=cast(ua.DateTime, datetime.now(UTC)),
    )


def reading(sample: Sample | None, kind: ua.VariantType, *, is_online: bool) -> ua.DataValue:
    if sample is None:
        return data_value(StatusCodes.BadWaitingForInitialData)
    if sample.quality is Quality.BAD:
        return data_value(StatusCodes.BadDeviceFailure, time=sample.time)
    if sample.value is None and sample.text is None:
        return data_value(StatusCodes.BadNoCommunication, time=sample.time)
    content = _content(sample, kind)
    if content is None:
        return data_value(StatusCodes.BadConfigurationError, time=sample.time)

    holds = sample.quality is Quality.GOOD and (is_online or sample.point == ONLINE)
    code = StatusCodes.Good if holds else StatusCodes.UncertainNoCommunicationLastUsableValue
    return data_value(code, ua.Variant(content, kind), sample.time)


def _content(sample: Sample, kind: ua.VariantType) -> str | float | None:
    """None if the sample is not of the type that the profile gives."""
    if sample.value is None:
        return sample.text if kind is ua.VariantType.String else None
    if kind is ua.VariantType.Double:
        return float(sample.value)
    if kind is ua.VariantType.Boolean:
        return bool(sample.value)
    if kind is ua.VariantType.String:
        return None
    exact = Decimal(sample.text or repr(sample.value))
    return int(exact) if exact == int(exact) and int(exact) in _LIMITS[kind] else None
