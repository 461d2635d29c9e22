"""From a value to the registers that mean it: the way back from `Point.value_of`."""

import struct
from decimal import Decimal

from pitlamp.profiles.point import Point
from pitlamp.profiles.raw_types import RawType, in_order
from pitlamp.tables import Table

_FLOATS = {RawType.FLOAT32: ">f", RawType.FLOAT64: ">d"}


def check_encodable(point: Point) -> None:
    obstacles = {
        f"it is in the {point.table} table": point.table in (Table.INPUT, Table.DISCRETE),
        "it shares its register with other values": point.half
        or (point.bit is not None and point.table is not Table.COIL),
        "it is text": point.type is RawType.STRING,
        "it is an input signal": point.signal,
    }
    for obstacle, is_there in obstacles.items():
        if is_there:
            raise ValueError(f"{point.name} cannot be written: {obstacle}")


def registers_for(point: Point, value: Decimal) -> tuple[int, ...]:
    """Raises ValueError rather than round a whole number, or write a sentinel."""
    check_encodable(point)
    raw = (value - point.offset) / point.scale
    if point.type not in _FLOATS and raw != raw.to_integral_value():
        raise ValueError(f"{point.name} goes in steps of {abs(point.scale):f}, so not to {value}")
    try:
        content = _bytes_for(point, raw)
    except (OverflowError, ValueError):
        raise ValueError(f"{point.name} cannot hold {value}") from None

    words = f">{point.type.registers}H"
    registers = struct.unpack(words, in_order(struct.unpack(words, content), point.order))
    if point.value_of(registers) is None:
        raise ValueError(f"for {point.name}, {value} would mean no reading")
    return registers


def _bytes_for(point: Point, raw: Decimal) -> bytes:
    kind, size = point.type, 2 * point.type.registers
    if (kind is RawType.BOOL or point.table.holds_bits) and raw not in (0, 1):
        raise OverflowError
    if kind in _FLOATS:
        return struct.pack(_FLOATS[kind], raw)
    number = int(str(int(raw)), 16) if kind.startswith("bcd") else int(raw)
    return number.to_bytes(size, signed=kind.is_signed)
