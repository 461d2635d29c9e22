"""What goes wrong in the demo's mine. Times are seconds from its start; history is before that."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

_Registers: TypeAlias = dict[int, float]

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_STATUS, _VOLTAGE, _CURRENT, _TRIP_TIME, _NOMINAL_VOLTAGE = 0, 4, 5, 7, 9
_HEALTHY, _EARTH_FAULT_TRIP = 0b1, 0b1_0000
_WEARING_UNIT = 2


class _Story(NamedTuple):
    unit: int
    effect: Callable[[_Registers], _Registers | None]
    spells: list[tuple[int, int]]
    """Start and length. One that starts after 0 comes again every hour."""

    def is_on(self, seconds: float) -> bool:
        now = seconds if seconds < 0 else seconds % _HOUR
        return any(start <= now < start + length for start, length in self.spells)


def _overload(held: _Registers) -> _Registers:
    return held | {_CURRENT: 1.5 * held[_CURRENT]}


def _sag(held: _Registers) -> _Registers:
    return held | {_VOLTAGE: held[_VOLTAGE] - 0.13 * held[_NOMINAL_VOLTAGE]}


def _earth_fault_trip(held: _Registers) -> _Registers:
    return held | {_STATUS: _HEALTHY | _EARTH_FAULT_TRIP, _CURRENT: 0}


_STORIES = [
    _Story(1, _overload, [(-2 * _DAY, _HOUR), (-26 * _HOUR, 40 * _MINUTE), (5, 15 * _MINUTE)]),
    _Story(3, _sag, [(-3 * _DAY, 2 * _HOUR), (5 * _MINUTE, 10 * _MINUTE)]),
    _Story(4, _earth_fault_trip, [(-4 * _DAY, 40 * _MINUTE), (3 * _MINUTE, 8 * _MINUTE)]),
    _Story(6, lambda _: None, [(-30 * _HOUR, 3 * _HOUR), (12 * _MINUTE, 5 * _MINUTE)]),
]


def with_stories(unit: int, held: _Registers, seconds: float) -> _Registers | None:
    """None while the unit does not answer."""
    if unit == _WEARING_UNIT:
        return held | {_TRIP_TIME: max(40, min(66 + 1.5 * seconds / _DAY, 95))}
    told = [story for story in _STORIES if story.unit == unit and story.is_on(seconds)]
    return told[0].effect(held) if told else held
