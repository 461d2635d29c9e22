"""A WirelessHART gateway with one gas detector behind it, as a Modbus RTU slave."""

import math
import struct
from random import Random

from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Request
from pitlamp_edge.simulators.refusals import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, refusal

UNIT = 1

_READ_INPUTS = 4
_MEASURING = 0
_STORIES_EVERY, _LEAK, _OUT_OF_REACH = 1800, range(45, 405), range(600, 840)
_CLEAN_PPM, _LEAK_PPM = 8, 220


class GasGateway:
    """It goes on serving the last burst for as long as no other comes."""

    def __init__(
        self, random: Random, burst_every: float = 16, loss: float = 0, *, has_stories: bool = False
    ) -> None:
        self._random = random
        self._burst_every = burst_every
        self._loss = loss
        self._has_stories = has_stories
        self._received = self._missed = 0
        self._values: tuple[float, ...] = (math.nan,) * 4

    def answer(self, request: Request, seconds: float) -> bytes:
        """With its CRC; nothing for another unit."""
        if request.unit != UNIT:
            return b""
        if request.function != _READ_INPUTS or not (request.span and request.is_regular):
            return refusal(request, ILLEGAL_FUNCTION)

        self._take_bursts_until(seconds)
        counts = self._received & 0xFFFF, self._missed & 0xFFFF
        registers = struct.pack(">4f3H", *self._values, _MEASURING, *counts)
        _, first, size = request.span
        data = registers[2 * first : 2 * (first + size)]
        if len(data) < 2 * size:
            return refusal(request, ILLEGAL_ADDRESS)
        return with_crc(bytes([UNIT, _READ_INPUTS, len(data)]) + data)

    def _take_bursts_until(self, seconds: float) -> None:
        while (due := (self._received + self._missed) * self._burst_every) <= seconds:
            if self._random.random() < self._loss or self._is_in(_OUT_OF_REACH, due):
                self._missed += 1
            else:
                self._received += 1
                self._values = self._measured(due)

    def _is_in(self, story: range, seconds: float) -> bool:
        return self._has_stories and int(seconds % _STORIES_EVERY) in story

    def _measured(self, seconds: float) -> tuple[float, ...]:
        gas = _CLEAN_PPM + self._random.gauss(0, 0.7)
        if self._is_in(_LEAK, seconds):
            progress = (seconds % _STORIES_EVERY - _LEAK.start) / len(_LEAK)
            gas += _LEAK_PPM * math.sin(math.pi * progress)
        swing = math.sin(2 * math.pi * seconds / 3600)
        temperature, humidity = 18 + 1.5 * swing, 70 - 6 * swing
        dew_point = temperature - (100 - humidity) / 5  # close enough in damp air
        return round(gas), round(temperature, 1), round(humidity), round(dew_point, 1)
