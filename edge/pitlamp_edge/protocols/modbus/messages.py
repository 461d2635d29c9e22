"""What requests and replies mean."""

import struct
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from pitlamp.tables import Table
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.modbus.shapes import (
    COIL_ON,
    EXCEPTION_FLAG,
    SHAPES,
    bytes_for_bits,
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


class Block(NamedTuple):
    """Neighbouring values of one table, all from one frame."""

    table: Table
    address: int
    values: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Request:
    frame: bytes
    unit: int
    function: int
    address: int
    count: int
    reads: bool
    written: Block | None
    reply_head: bytes
    """What a fitting reply starts with."""
    exception_head: bytes

    @property
    def table(self) -> Table:
        return _TABLES[self.function]

    @property
    def is_its_own_reply(self) -> bool:
        return self.function in (5, 6)


@lru_cache(maxsize=4096)  # a master repeats itself
def parse_request(frame: bytes) -> Request:
    unit, function = frame[:2]
    table = _TABLES[function]
    count = 1 if function in (5, 6) else word(frame, 4)
    reads = function in (1, 2, 3, 4, 23)

    if reads:
        size = bytes_for_bits(count) if table.holds_bits else 2 * count
        reply_head = frame[:2] + bytes([min(size, 255)])  # no reply has 255 bytes of data
    else:
        reply_head = frame[:6]

    return Request(
        frame=frame,
        unit=unit,
        function=function,
        address=word(frame, 2),
        count=count,
        reads=reads,
        written=_written(frame, table) if SHAPES[function].within_limits(frame, 0) else None,
        reply_head=reply_head,
        exception_head=bytes([unit, function | EXCEPTION_FLAG]),
    )


def _written(frame: bytes, table: Table) -> Block | None:
    address, quantity = word(frame, 2), word(frame, 4)
    match frame[1]:
        case 5:
            return Block(table, address, (int(quantity == COIL_ON),))
        case 6:
            return Block(table, address, (quantity,))
        case 15 | 16:
            return Block(table, address, _unpack(table, frame[7:-2], quantity))
        case 23:
            return Block(table, word(frame, 6), _unpack(table, frame[11:-2], word(frame, 8)))
    return None


def _unpack(table: Table, data: bytes, count: int) -> tuple[int, ...]:
    if table.holds_bits:
        return tuple(data[index // 8] >> index % 8 & 1 for index in range(count))
    return struct.unpack(f">{count}H", data)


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
    reply_time: Microseconds | None = None

    @property
    def exception(self) -> int | None:
        return self.reply[2] if self.status is Status.EXCEPTION else None

    @property
    def read(self) -> Block | None:
        request = self.request
        if self.status is not Status.OK or not request.reads:
            return None
        values = _unpack(request.table, self.reply[3:-2], request.count)
        return Block(request.table, request.address, values)


class UnpairedReply(NamedTuple):
    """A good reply whose request was not heard. Its addresses are unknown, so it has no values."""

    frame: bytes
    time: Microseconds | None


class Noise(NamedTuple):
    data: bytes
    time: Microseconds | None


Event = Transaction | UnpairedReply | Noise
