"""Pumping stations, each a Modbus RTU slave."""

import math
import struct
from random import Random

from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Request
from pitlamp_edge.simulators.refusals import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, refusal

CLOCK_REGISTER = 200

_SET_POINT, _REGISTERS = 4, 142
_SWING_PERCENT, _CYCLE_SECONDS = 10, 1200
_CLOCK = range(CLOCK_REGISTER, CLOCK_REGISTER + 3)


class WaterNetwork:
    def __init__(self, random: Random, stations: int = 20) -> None:
        self._random = random
        self._units = range(1, stations + 1)
        self.written = {(unit, _SET_POINT): 600 for unit in self._units}
        self.dead: set[int] = set()

    def answer(self, request: Request, seconds: float) -> bytes:
        """With its CRC; nothing if no station has that address."""
        unit, span, written = request.unit, request.span, request.written
        if unit not in self._units or unit in self.dead:
            return b""
        if request.function not in (3, 6, 16) or not (span and request.is_regular):
            return refusal(request, ILLEGAL_FUNCTION)

        addresses = range(span.address, span.address + span.size)
        if written:
            if not all(at == _SET_POINT or at in _CLOCK for at in addresses):
                return refusal(request, ILLEGAL_ADDRESS)
            self.written |= {(unit, a): v for a, v in zip(addresses, written.values, strict=True)}
            return with_crc(request.frame[:6])

        if not all(at < _REGISTERS or at in _CLOCK for at in addresses):
            return refusal(request, ILLEGAL_ADDRESS)
        measured = self._measured(unit, seconds)
        values = [measured.get(at, self.written.get((unit, at), 0)) for at in addresses]
        return with_crc(struct.pack(f">BBB{span.size}H", unit, 3, 2 * span.size, *values))

    def _measured(self, unit: int, seconds: float) -> dict[int, int]:
        phase = 2 * math.pi * seconds / _CYCLE_SECONDS + unit
        is_running, noise = math.cos(phase) > 0, self._random.gauss(0, 1)
        level = self.written[unit, _SET_POINT] + 10 * _SWING_PERCENT * math.sin(phase)
        volume = 100_000 * unit + int(seconds / 90)
        return {
            0: is_running,
            1: round(min(1000, max(0, level))),
            2: round((420 if is_running else 310) + 2 * noise),
            3: round(800 + 8 * noise) if is_running else 0,
            5: round(-60 - 2 * unit + noise) & 0xFFFF,
            140: volume >> 16,
            141: volume & 0xFFFF,
        }
