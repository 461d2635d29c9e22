"""A skid that doses sodium hypochlorite into a water works' outflow, in step with the flow."""

import math
from dataclasses import dataclass
from enum import IntEnum
from random import Random

_CHLORINE_A_LITRE = 150  # grams
_DEMAND = 0.45  # mg/l that the water uses up
_MIXING_SECONDS = 20
_STROKES_A_LITRE = 1400
_TANK_LITRES = 200

_STORY_SECONDS = 900
_GAS_LOCK, _PRIMING = range(240, 360), range(360, 380)


class State(IntEnum):
    STOPPED = 0
    DOSING = 1
    PRIMING = 2
    FAULT = 3


@dataclass
class Skid:
    random: Random
    has_stories: bool = False
    seconds: float = 0

    state: State = State.DOSING
    set_point: float = 1.2
    water_flow: float = 420
    dosing_rate: float = 3.4
    residual: float = 0.75
    pressure: float = 4.2
    tank_level: float = 68
    strokes: float = 21_400_000
    running_hours: float = 4570

    @property
    def has_fault(self) -> bool:
        return self.state is State.FAULT

    def advance(self, seconds: float) -> None:
        self.seconds += seconds
        self.state = self._state_now()
        noise = self.random.gauss
        self.water_flow = 420 + 60 * math.sin(self.seconds / 95) + noise(0, 2)

        is_dosing = self.state is State.DOSING
        dose = self.set_point if is_dosing else 0
        self.dosing_rate = dose * self.water_flow / _CHLORINE_A_LITRE
        self.pressure = (3.6 + 0.18 * self.dosing_rate if is_dosing else 0.4) + noise(0, 0.02)
        mixed = 1 - math.exp(-seconds / _MIXING_SECONDS)
        self.residual += (max(0, dose - _DEMAND + noise(0, 0.05)) - self.residual) * mixed

        litres = self.dosing_rate * seconds / 3600
        self.strokes += litres * _STROKES_A_LITRE
        self.running_hours += is_dosing * seconds / 3600
        self.tank_level -= 100 * litres / _TANK_LITRES
        if self.tank_level < 10:
            self.tank_level = 95  # a delivery

    def _state_now(self) -> State:
        """Hypochlorite gives off gas, and now and then a bubble stops the pump."""
        moment = int(self.seconds) % _STORY_SECONDS
        if self.has_stories and moment in _GAS_LOCK:
            return State.FAULT
        if self.has_stories and moment in _PRIMING:
            return State.PRIMING
        return State.DOSING if self.set_point else State.STOPPED
