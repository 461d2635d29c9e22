"""Packets, and their bytes: `AA`, length, node, command, data, `03`."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

FIRST_BYTE, LAST_BYTE = 0xAA, 0x03
HEAD_SIZE = 5
ALL_NODES = 0xFFFF
ACKNOWLEDGED = b"\x06"

MOST_NODES, SLOTS = 6, 10
SLOT_SIZE, DATA_SIZE, COUNTERS_SIZE, CONFIGURATION_SIZE = 7, 74, 6, 32

ByteOrder: TypeAlias = Literal["big", "little"]
LengthCounts: TypeAlias = Literal["data", "body", "packet"]


class Command(IntEnum):
    CHECK = 1
    CONFIGURE = 2
    START = 3
    STOP = 4
    READ = 5
    DATA = 6


class Mode(IntEnum):
    """The data of a start or a stop."""

    STOPPED = 0
    CONTINUOUS = 1
    CHANGES = 2


class ReadKind(IntEnum):
    INDEX = 0
    ID = 1


class Parameter(NamedTuple):
    kind: int
    number: int


UNUSED = Parameter(ReadKind.INDEX, 0)


class Counters(NamedTuple):
    lost: int
    requests: int


@dataclass(frozen=True)
class Signal:
    """A check, start, stop or read, or the acknowledgement of any command."""

    node: int
    command: Command
    data: bytes = b""


@dataclass(frozen=True)
class Configuration:
    node: int
    milliseconds: int
    parameters: tuple[Parameter, ...]


@dataclass(frozen=True)
class Data:
    node: int
    parameters: tuple[Parameter, ...]
    values: tuple[int, ...]
    """Each as its 32 bits."""
    timestamp: int
    counters: Counters | None = None


Packet: TypeAlias = Signal | Configuration | Data


def padded(parameters: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
    return parameters + (UNUSED,) * (SLOTS - len(parameters))


class Dialect(NamedTuple):
    """What the published description leaves open."""

    byte_order: ByteOrder = "big"
    length_counts: LengthCounts = "data"
    """In packets other than data, whose length is known to be 74."""

    @property
    def overhead(self) -> int:
        return {"data": 0, "body": 3, "packet": HEAD_SIZE + 1}[self.length_counts]

    def encode(self, packet: Packet) -> bytes:
        if isinstance(packet, Data):
            slots = zip(packet.parameters, packet.values, strict=True)
            data = b"".join(self._pack("BHI", *parameter, value) for parameter, value in slots)
            data += self._pack("I", packet.timestamp)
            data += self._pack("HI", *packet.counters) if packet.counters else b""
            return self._framed(DATA_SIZE, packet.node, Command.DATA, data)
        if isinstance(packet, Configuration):
            kinds, numbers = zip(*packet.parameters, strict=True)
            data = self._pack("H10B10H", packet.milliseconds, *kinds, *numbers)
            return self._framed(len(data) + self.overhead, packet.node, Command.CONFIGURE, data)
        length = len(packet.data) + self.overhead
        return self._framed(length, packet.node, packet.command, packet.data)

    def parse(self, frame: bytes) -> Packet:
        """Of a frame that has been found to have a packet's shape."""
        node, command = self._unpack("HB", frame, 2)
        data = frame[HEAD_SIZE:-1]
        if command == Command.DATA:
            *slots, timestamp = self._unpack("BHI" * SLOTS + "I", data)
            parameters = tuple(map(Parameter, slots[::3], slots[1::3]))
            counters = Counters(*self._unpack("HI", data, DATA_SIZE)) if data[DATA_SIZE:] else None
            return Data(node, parameters, tuple(slots[2::3]), timestamp, counters)
        if len(data) == CONFIGURATION_SIZE:
            milliseconds, *rest = self._unpack("H10B10H", data)
            return Configuration(node, milliseconds, tuple(map(Parameter, rest, rest[SLOTS:])))
        return Signal(node, Command(command), data)

    def _framed(self, length: int, node: int, command: Command, data: bytes) -> bytes:
        return self._pack("BBHB", FIRST_BYTE, length, node, command) + data + bytes([LAST_BYTE])

    def _pack(self, layout: str, *numbers: int) -> bytes:
        return struct.pack(self._ordered(layout), *numbers)

    def _unpack(self, layout: str, data: bytes, offset: int = 0) -> tuple[int, ...]:
        return struct.unpack_from(self._ordered(layout), data, offset)

    def _ordered(self, layout: str) -> str:
        return (">" if self.byte_order == "big" else "<") + layout
