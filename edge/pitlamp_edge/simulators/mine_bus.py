"""The mine's RS-485 traffic: one master, ten polls a second, and the faults of a real line."""

import struct
from collections.abc import Iterator
from itertools import count, cycle
from random import Random

from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.simulators.mine import CONCENTRATOR, DRIVEN_MOTORS, PROTECTED_MOTORS, Mine

_POLL_SECONDS = 0.1
_REPLY_AFTER_SECONDS = 0.015
_JITTER_SECONDS = 0.004
_HEARTBEAT_REGISTER = 256

_READS = [
    *((unit, 0, 16) for unit in PROTECTED_MOTORS),
    *((unit, 0, 8) for unit in DRIVEN_MOTORS),
    (CONCENTRATOR, 0, 87),
    (CONCENTRATOR, 128, 84),
]


def traffic(random: Random) -> Iterator[tuple[float, bytes]]:
    """Endless frames, each with its time in seconds from the start."""
    mine = Mine(random)
    for poll, read in zip(count(), cycle([*_READS, None])):
        seconds = poll * _POLL_SECONDS
        request, reply = _read(mine, *read, seconds) if read else _write_minutes(seconds)
        asked = seconds + random.uniform(0, _JITTER_SECONDS)
        yield asked, _as_heard(request, random)
        yield (
            asked + _REPLY_AFTER_SECONDS + random.uniform(0, _JITTER_SECONDS),
            _as_heard(reply, random),
        )


def _read(mine: Mine, unit: int, address: int, count: int, seconds: float) -> tuple[bytes, bytes]:
    values = mine.registers(unit, address, count, seconds)
    request = struct.pack(">BBHH", unit, 3, address, count)
    return request, struct.pack(f">BBB{count}H", unit, 3, 2 * count, *values)


def _write_minutes(seconds: float) -> tuple[bytes, bytes]:
    head = struct.pack(">BBHH", CONCENTRATOR, 16, _HEARTBEAT_REGISTER, 1)
    return head + struct.pack(">BH", 2, int(seconds // 60) % 0x10000), head


def _as_heard(body: bytes, random: Random) -> bytes:
    stray = random.choices([b"", b"\xff", body[:1]], weights=[996, 2, 2])[0]
    return stray + with_crc(body)
