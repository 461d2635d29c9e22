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


def traffic(random: Random, *, has_stories: bool = False) -> Iterator[tuple[float, bytes]]:
    """Endless frames, each with its time in seconds from the start."""
    mine = Mine(random, has_stories=has_stories)
    for poll, read in zip(count(), cycle([*_READS, None])):
        seconds = poll * _POLL_SECONDS
        request, reply = _read(mine, *read, seconds) if read else _write_minutes(seconds)
        asked = seconds + random.uniform(0, _JITTER_SECONDS)
        yield asked, _as_heard(request, random)
        answered = asked + _REPLY_AFTER_SECONDS + random.uniform(0, _JITTER_SECONDS)
        if reply:
            yield answered, _as_heard(reply, random)


def past_traffic(random: Random, seconds: int, cycle_seconds: int) -> Iterator[tuple[float, bytes]]:
    """The stories' past, up to a minute ago, as a slower master would have polled it."""
    mine = Mine(random, has_stories=True)
    for start in range(-seconds, -60, cycle_seconds):
        for poll, read in enumerate(_READS[:-1]):
            asked = start + poll * _POLL_SECONDS
            request, reply = _read(mine, *read, asked)
            yield asked, with_crc(request)
            if reply:
                yield asked + _REPLY_AFTER_SECONDS, with_crc(reply)


def _read(mine: Mine, unit: int, address: int, count: int, seconds: float) -> tuple[bytes, bytes]:
    values = mine.registers(unit, address, count, seconds)
    request = struct.pack(">BBHH", unit, 3, address, count)
    return request, struct.pack(f">BBB{count}H", unit, 3, 2 * count, *values) if values else b""


def _write_minutes(seconds: float) -> tuple[bytes, bytes]:
    head = struct.pack(">BBHH", CONCENTRATOR, 16, _HEARTBEAT_REGISTER, 1)
    return head + struct.pack(">BH", 2, int(seconds // 60) % 0x10000), head


def _as_heard(body: bytes, random: Random) -> bytes:
    stray = random.choices([b"", b"\xff", body[:1]], weights=[996, 2, 2])[0]
    return stray + with_crc(body)
