"""From registers to the number or text that a device means by them."""

import math
import re
import struct
from collections.abc import Sequence
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

from pitlamp.terminal import printable


class RawType(StrEnum):
    BOOL = "bool"
    UINT8 = "uint8"
    INT8 = "int8"
    UINT16 = "uint16"
    INT16 = "int16"
    UINT32 = "uint32"
    INT32 = "int32"
    UINT64 = "uint64"
    INT64 = "int64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    BCD16 = "bcd16"
    BCD32 = "bcd32"
    BCD64 = "bcd64"
    STRING = "string"

    @cached_property
    def bits(self) -> int:
        return int(re.sub(r"\D", "", self) or 16)

    @cached_property
    def registers(self) -> int:
        return max(1, self.bits // 16)

    @cached_property
    def is_integer(self) -> bool:
        return "int" in self

    @cached_property
    def is_signed(self) -> bool:
        return self.startswith("int")


class ByteOrder(StrEnum):
    """As the bytes come on the wire, where `a` is the most significant."""

    ABCD = "abcd"
    CDAB = "cdab"
    BADC = "badc"
    DCBA = "dcba"

    @cached_property
    def swaps_words(self) -> bool:
        return self in (ByteOrder.CDAB, ByteOrder.DCBA)

    @cached_property
    def swaps_bytes(self) -> bool:
        return self in (ByteOrder.BADC, ByteOrder.DCBA)


def in_order(registers: Sequence[int], order: ByteOrder) -> bytes:
    """Most significant byte first."""
    words = registers[::-1] if order.swaps_words else registers
    return struct.pack(f"{'<' if order.swaps_bytes else '>'}{len(words)}H", *words)


def number_in(content: bytes, kind: RawType) -> Decimal | None:
    """None for NaN, infinity, and BCD with a digit above 9."""
    if kind.is_integer:
        return Decimal(int.from_bytes(content, signed=kind.is_signed))
    if kind in (RawType.FLOAT32, RawType.FLOAT64):
        (number,) = struct.unpack(">f" if kind is RawType.FLOAT32 else ">d", content)
        if not math.isfinite(number):
            return None
        return _shortest_decimal(number) if kind is RawType.FLOAT32 else Decimal(repr(number))
    if kind.startswith("bcd"):
        return Decimal(content.hex()) if content.hex().isdecimal() else None
    return Decimal(int.from_bytes(content))


def text_in(registers: Sequence[int], order: ByteOrder) -> str:
    """Up to the first NUL after any text: what follows that is padding, or left over."""
    byte_order = ByteOrder.BADC if order.swaps_bytes else ByteOrder.ABCD
    content = in_order(registers, byte_order)
    if not any(content[::2]):  # a character a register
        content = content[1::2]
    content = content.lstrip(b"\0").partition(b"\0")[0].rstrip(b"\xff")
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return printable(text).strip()


def _shortest_decimal(single: float) -> Decimal:
    """The fewest digits that mean this float32: 23.1, not 23.100000381469727."""
    for digits in (6, 7, 8):
        text = f"{single:.{digits}g}"
        try:
            if struct.pack(">f", float(text)) == struct.pack(">f", single):
                return Decimal(text)
        except OverflowError:  # rounded up past the largest float32
            continue
    return Decimal(f"{single:.9g}")
