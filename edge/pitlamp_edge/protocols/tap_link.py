"""The messages between an edge and a bus tap. docs/firmware.md describes them."""

import struct
import zlib
from enum import IntEnum, IntFlag
from typing import NamedTuple

VERSION = 1
BAUD = 921_600

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_LONGEST = 600


class Flag(IntFlag):
    PARITY = 1
    FRAMING = 2
    OVERRUN = 4
    AFTER_OVERFLOW = 8
    CONTINUED = 16


class Card(IntEnum):
    STARTING = 0
    READY = 1
    ABSENT = 2
    FOREIGN = 3
    FAILED = 4


class Trouble(IntFlag):
    WATCHDOG_RESET = 1
    NO_CRYSTAL = 2


class Outcome(IntEnum):
    DONE = 0
    GONE = 1
    NO_MORE = 2
    LATER = 3


class Poll(NamedTuple):
    token: int
    boot: int
    acknowledged: int
    baud: int
    parity: int
    stop_bits: int


class Fetch(NamedTuple):
    token: int
    boot: int
    sequence: int


class AskEarlier(NamedTuple):
    token: int
    boot: int


class Status(NamedTuple):
    token: int
    boot: int
    now: int
    settled: int
    """No frame from `next_sequence` on began before this time."""
    next_sequence: int
    acknowledged: int
    baud: int
    parity: int
    stop_bits: int
    card: int
    troubles: int
    overflowed_bytes: int
    dropped_frames: int
    parity_errors: int
    framing_errors: int
    overruns: int
    damaged_messages: int


class Answer(NamedTuple):
    token: int
    outcome: int
    boot: int
    sequence: int


class Frame(NamedTuple):
    boot: int
    sequence: int
    time: int
    flags: int
    data: bytes


Request = Poll | Fetch | AskEarlier
Message = Status | Answer | Frame

_REQUESTS = {Poll: (1, "<IIIIBB"), Fetch: (2, "<III"), AskEarlier: (3, "<II4x")}
_STATUS = struct.Struct("<IIQQIIIBBBB6I")
_ANSWER = struct.Struct("<IBII")
_FRAME = struct.Struct("<IIQB")


def encode(request: Request) -> bytes:
    kind, layout = _REQUESTS[type(request)]
    body = bytes([VERSION, kind]) + struct.pack(layout, *request)
    body += zlib.crc32(body).to_bytes(4, "little")
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Reader:
    """Takes the tap's bytes in chunks of any size. Damage costs only the message that it is in."""

    def __init__(self) -> None:
        self.damaged = 0
        self.other_version: int | None = None
        self._rest = b""

    def feed(self, data: bytes) -> list[Message]:
        *packets, rest = (self._rest + data).split(_END)
        self._rest = rest[:_LONGEST]
        messages = [self._parse(packet) for packet in packets if packet]
        self.damaged += messages.count(None)
        return [message for message in messages if message]

    def _parse(self, packet: bytes) -> Message | None:
        body = packet.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
        if len(body) < 6 or zlib.crc32(body[:-4]) != int.from_bytes(body[-4:], "little"):
            return None
        version, kind, content = body[0], body[1], body[2:-4]
        if version != VERSION:
            self.other_version = version
        elif kind == 0x81 and len(content) >= _STATUS.size:
            return Status(*_STATUS.unpack_from(content))
        elif kind == 0x82 and len(content) >= _ANSWER.size:
            return Answer(*_ANSWER.unpack_from(content))
        elif kind == 0x83 and len(content) > _FRAME.size:
            return Frame._make((*_FRAME.unpack_from(content), content[_FRAME.size :]))
        return None
