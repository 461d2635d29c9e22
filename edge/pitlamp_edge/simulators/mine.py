"""The reference coal mine: what its machines hold in their registers, second by second.

Requests and block sizes are the real site's. Apart from voltage at register 4, the layout is ours:
see the profiles protection-unit, drive and concentrator.
"""

import math
from dataclasses import dataclass
from random import Random

from pitlamp_edge.simulators.stories import with_stories

CONCENTRATOR = 16

_HEALTHY, _RUNNING = 0b01, 0b10

_MEASUREMENT_SECONDS = (4, 11)
"""How long a unit holds its readings. It gives about the real site's 156,000 changes a day."""


@dataclass(frozen=True)
class Motor:
    volts: int
    amps: float
    running_seconds: int
    resting_seconds: int

    def load(self, seconds: float, offset: int) -> float:
        """The share of its usual current that it draws; 0 at rest."""
        phase = (seconds + 17 * offset) % (self.running_seconds + self.resting_seconds)
        if phase >= self.running_seconds:
            return 0.0
        return min(phase / 4, 1.0) * (1 + 0.08 * math.sin(seconds / 7 + offset))


PROTECTED_MOTORS = {
    1: Motor(3300, 230, 540, 45),  # shearer
    2: Motor(3300, 140, 900, 30),  # face conveyor
    3: Motor(1100, 95, 900, 30),  # stage loader
    4: Motor(1100, 120, 1800, 20),  # belt conveyor
    5: Motor(1100, 60, 120, 60),  # hydraulic pump
    6: Motor(1100, 35, 200, 160),  # dewatering pump
}
DRIVEN_MOTORS = {7: Motor(1100, 180, 900, 30), 8: Motor(1100, 75, 1800, 20)}


class Mine:
    def __init__(self, random: Random, *, has_stories: bool = False) -> None:
        self._random = random
        self._has_stories = has_stories
        self._held: dict[int, dict[int, float]] = {}
        self._next_measurement: dict[int, float] = {}

    def registers(self, unit: int, address: int, count: int, seconds: float) -> list[int] | None:
        """None while the unit does not answer."""
        if seconds >= self._next_measurement.get(unit, seconds):
            self._held[unit] = self._measure(unit, seconds)
            self._next_measurement[unit] = seconds + self._random.uniform(*_MEASUREMENT_SECONDS)
        measured = self._held[unit]
        held = with_stories(unit, measured, seconds) if self._has_stories else measured
        if held is None:
            return None
        return [max(0, round(held.get(at, 0))) for at in range(address, address + count)]

    def _measure(self, unit: int, seconds: float) -> dict[int, float]:
        if unit in PROTECTED_MOTORS:
            return self._protection_unit(unit, seconds)
        if unit in DRIVEN_MOTORS:
            return self._drive(unit, seconds)
        return self._concentrator(seconds)

    def _protection_unit(self, unit: int, seconds: float) -> dict[int, float]:
        motor = PROTECTED_MOTORS[unit]
        load = motor.load(seconds, unit)
        return {
            0: _HEALTHY | (_RUNNING if load else 0),
            4: self._jitter(motor.volts * (1.01 - 0.02 * load + 0.005 * math.sin(seconds / 40))),
            5: 10 * self._jitter(motor.amps * load, 0.01),
            6: self._jitter(12 * load, 0.05),
            7: 38 + unit,
            8: unit,
            9: motor.volts,
            10: 1.2 * motor.amps,
            11: 8 * motor.amps,
            12: 100,
            13: 80,
            15: 5,
        }

    def _drive(self, unit: int, seconds: float) -> dict[int, float]:
        motor = DRIVEN_MOTORS[unit]
        load = motor.load(seconds, unit)
        phases = {at: 10 * self._jitter(motor.amps * load, 0.01) for at in (2, 3, 4)}
        return phases | {
            0: _HEALTHY | (_RUNNING if load else 0),
            1: 10 * self._jitter(54 + 6 * math.sin(seconds / 120 + unit)),
            5: 5000 if load else 0,
        }

    def _concentrator(self, seconds: float) -> dict[int, float]:
        return {
            0: 0b1111,  # four boards online
            3: 0b1010 | (0b01 if seconds % 90 < 45 else 0b10) << 4,
            15: 400 + 320 * self._jitter(0.35 + 0.12 * math.sin(seconds / 50), 0.02),  # % as mV
            16: 100 * self._jitter(2.4 + 0.2 * math.sin(seconds / 33), 0.01),  # m/s as pulses
            17: 10_000 + 38.7 * self._jitter(61 + 4 * math.sin(seconds / 200)),  # °C as 0.01 ohm
            18: 4000 + 40 * self._jitter(300 + 9 * math.sin(seconds / 11)),  # bar as µA
            128: 125,
            129: 900,
        }

    def _jitter(self, value: float, spread: float = 0.002) -> float:
        return value * self._random.gauss(1, spread)
