"""Version 1 of the frames for the watchdog in Pitlamp's firmware, under a CRC-16."""

import struct
from binascii import crc_hqx
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from pitlamp_edge.protocols.io_modules.plain import FrameError, Kind

EXTENSION = 0xF1
"""It ends each frame, where it can be no six-bit sum. As a port, it selects the status."""

_GUARD, _SET, _STATUS = 1, 2, 3
_BODY = struct.Struct(">BBBBH4sB")


class State(IntEnum):
    STARTED = 0
    GUARDED = 1
    FALLEN = 2


class Status(NamedTuple):
    state: State
    falls: int
    outputs: tuple[int, ...]
    token: int
    """Of the last frame that the module took."""


def guard_frame(address: int, kind: Kind, seconds: float, safe: Sequence[int], token: int) -> bytes:
    values, timeout = struct.pack(_values_of(kind), *safe), round(seconds * 1000)
    return _sealed(_BODY.pack(address, kind.device_id, 0, _GUARD, timeout, values, token))


def set_frame(address: int, kind: Kind, port: int, value: int, token: int) -> bytes:
    return _sealed(_BODY.pack(address, kind.device_id, port, _SET, value, b"", token))


def status_in(frame: bytes, address: int, kind: Kind) -> Status:
    body = frame[: _BODY.size]
    if len(body) < _BODY.size or frame != _sealed(body):
        raise FrameError("it gives no watchdog status, so it may have the original firmware")
    sender, device_id, state, command, falls, values, token = _BODY.unpack(body)
    if (sender, device_id, command) != (address, kind.device_id, _STATUS) or state > max(State):
        raise FrameError(f"its status is not that of the {kind.name} module at {address}")
    return Status(State(state), falls, struct.unpack(_values_of(kind), values), token)


def _values_of(kind: Kind) -> str:
    return ">2H" if len(kind.ports) == 2 else "4B"


def _sealed(body: bytes) -> bytes:
    return body + struct.pack(">HB", crc_hqx(body, 0xFFFF), EXTENSION)
