"""What requests and replies mean. Those from TCP and ASCII are put in RTU's terms too."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from pitlamp.tables import Table
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import SERIAL_LINE, Link
from pitlamp_edge.protocols.modbus.shapes import (
    COIL_ON,
    EXCEPTION_FLAG,
    SHAPES,
    bytes_for_bits,
    has_shape,
    word,
)

_TABLES = {
    1: Table.COIL,
    2: Table.DISCRETE,
    3: Table.HOLDING,
    4: Table.INPUT,
    5: Table.COIL,
    6: Table.HOLDING,
    15: Table.COIL,
    16: Table.HOLDING,
    23: Table.HOLDING,
}
_READS = (1, 2, 3, 4, 23)
_ANSWERED_BY_A_COPY = (5, 6, 8, 21, 22)
_BITS_OF = [tuple(byte >> bit & 1 for bit in range(8)) for byte in range(256)]

GATEWAY_EXCEPTIONS = (10, 11)
"""A gateway's way to say that the unit behind it did not answer."""

Unpacker = Callable[[bytes, int], tuple[int, ...]]
"""Gives the values that start at a place in a frame."""


class Block(NamedTuple):
    """Neighbouring values of one table, all from one frame."""

    table: Table
    address: int
    values: tuple[int, ...]


class Span(NamedTuple):
    table: Table
    address: int
    size: int


@dataclass(frozen=True, slots=True)
class Request:
    frame: bytes
    """With its CRC."""
    unit: int
    function: int
    is_regular: bool
    """Whether it has its function's shape, and keeps the specification's limits."""
    span: Span | None
    """The registers or bits that it reads or else writes."""
    written: Block | None
    reply_head: bytes
    """What a fitting reply starts with."""
    reply_length: int
    """With its CRC; 0 if only the reply can tell."""
    exception_head: bytes
    unpack: Unpacker | None
    """For a read."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Request) and self.frame == other.frame

    def __hash__(self) -> int:
        return hash(self.frame)

    def may_be_answered_by(self, frame: bytes) -> bool:
        return frame.startswith((self.reply_head, self.exception_head))

    @property
    def is_its_own_reply(self) -> bool:
        return self.function in _ANSWERED_BY_A_COPY


@lru_cache(maxsize=4096)  # a master repeats itself
def parse_request(frame: bytes) -> Request:
    unit, function = frame[:2]
    shape = SHAPES.get(function)
    is_whole = shape is not None and has_shape(shape.request_length, frame)
    is_regular = shape is not None and is_whole and shape.within_limits(frame, 0)

    span, unpack = None, None
    reply_head, reply_length = frame[: 4 if function == 8 else 2], 0
    if is_whole and function in _TABLES:
        span = Span(_TABLES[function], word(frame, 2), 1 if function in (5, 6) else word(frame, 4))
        reply_head, reply_length = frame[:6], 8
    if span and function in _READS:
        size = min(255, bytes_for_bits(span.size) if span.table.holds_bits else 2 * span.size)
        reply_head, reply_length = frame[:2] + bytes([size]), 5 + size  # no reply holds 255
        unpack = _unpacker(span.table, span.size)

    return Request(
        frame=frame,
        unit=unit,
        function=function,
        is_regular=is_regular,
        span=span,
        written=_written(frame, span) if span and is_regular else None,
        reply_head=reply_head,
        reply_length=reply_length,
        exception_head=bytes([unit, function | EXCEPTION_FLAG]),
        unpack=unpack,
    )


def _written(frame: bytes, span: Span) -> Block | None:
    table, address, size = span
    match frame[1]:
        case 5:
            return Block(table, address, (int(word(frame, 4) == COIL_ON),))
        case 6:
            return Block(table, address, (word(frame, 4),))
        case 15 | 16:
            return Block(table, address, _unpacker(table, size)(frame, 7))
        case 23:
            return Block(table, word(frame, 6), _unpacker(table, word(frame, 8))(frame, 11))
    return None


@lru_cache(maxsize=1024)
def _unpacker(table: Table, count: int) -> Unpacker:
    if not table.holds_bits:
        return struct.Struct(f">{count}H").unpack_from

    def unpack_bits(frame: bytes, at: int) -> tuple[int, ...]:
        packed = frame[at : at + bytes_for_bits(count)]
        return tuple(chain.from_iterable(map(_BITS_OF.__getitem__, packed)))[:count]

    return unpack_bits


class Status(StrEnum):
    OK = "ok"
    EXCEPTION = "exception"
    NO_RESPONSE = "no_response"
    BROADCAST = "broadcast"


class Transaction(NamedTuple):
    request: Request
    status: Status
    time: Microseconds | None
    reply: bytes = b""
    """Without its CRC."""
    reply_time: Microseconds | None = None
    link: Link = SERIAL_LINE
    is_garbled: bool = False
    """No reply was heard, but something like the wreck of one was."""

    @property
    def size(self) -> int:
        """Its bytes on an RTU line."""
        return len(self.request.frame) + (len(self.reply) + 2 if self.reply else 0)

    @property
    def exception(self) -> int | None:
        return self.reply[2] if self.status is Status.EXCEPTION else None

    @property
    def read(self) -> Block | None:
        span, unpack = self.request.span, self.request.unpack
        if self.status is not Status.OK or not span or not unpack:
            return None
        return Block(span.table, span.address, unpack(self.reply, 3))


class UnpairedReply(NamedTuple):
    """A good reply whose request was not heard. Its addresses are unknown, so it has no values."""

    frame: bytes
    time: Microseconds | None
    link: Link = SERIAL_LINE


class Noise(NamedTuple):
    data: bytes
    time: Microseconds | None


Event = Transaction | UnpairedReply | Noise


def unanswered(request: Request) -> Status:
    is_broadcast = request.unit == 0 and request.function in (5, 6, 15, 16, 21, 22)
    return Status.BROADCAST if is_broadcast else Status.NO_RESPONSE
