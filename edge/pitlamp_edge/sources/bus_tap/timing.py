"""From the tap's time, which counts microseconds since its boot, to UTC."""

from collections import deque
from typing import NamedTuple

from pitlamp.batch import ClockReading
from pitlamp.times import SECOND, Microseconds

_FEWEST_READINGS = 4
_SHORTEST_BASELINE = 120 * SECOND
_LONGEST_BASELINE = 3600 * SECOND
_WORST_OSCILLATOR = 0.03
_WORST_WANDER = 0.0005
_WORST_READING = SECOND // 10


class Anchor(NamedTuple):
    """One moment, by both clocks."""

    tap: int
    utc: Microseconds

    def date(self, tap: int, rate: float | None) -> Microseconds:
        return max(0, self.utc + round((tap - self.tap) * (rate or 1)))


def date(tap: int, before: Anchor | None, after: Anchor | None, rate: float | None) -> Microseconds:
    """Between two anchors, the drift is whatever joins them, unless the edge's clock has jumped."""
    if before and after and before.tap <= tap < after.tap:
        span = after.tap - before.tap
        if abs(after.utc - before.date(after.tap, rate)) <= _WORST_READING + span * _WORST_WANDER:
            return before.date(tap, (after.utc - before.utc) / span)
    nearest = after or before
    assert nearest
    return nearest.date(tap, rate)


class _Reading(NamedTuple):
    round_trip: Microseconds
    tap: int
    monotonic: Microseconds


class TapClock:
    """One boot's clock. Of the recent polls, the quickest says the most about it."""

    def __init__(self) -> None:
        self.rate: float | None = None
        """True seconds in one of the tap's. It is measured by a clock that is never stepped."""
        self._readings: deque[_Reading] = deque(maxlen=16)
        self._base: _Reading | None = None
        self._next_base: _Reading | None = None

    @property
    def is_known(self) -> bool:
        return len(self._readings) >= _FEWEST_READINGS

    def compare(self, tap: int, asked: Microseconds, answered: Microseconds) -> None:
        if self._readings and tap - self._readings[-1].tap > 10 * SECOND:
            self._readings.clear()
        self._readings.append(_Reading(answered - asked, tap, (asked + answered) // 2))
        if self.is_known:
            self._measure_rate(self._best())

    def anchor(self, now: ClockReading) -> Anchor:
        best = self._best()
        return Anchor(best.tap, best.monotonic + now.wall - now.monotonic)

    def _best(self) -> _Reading:
        return min(reversed(self._readings), key=lambda reading: reading.round_trip)

    def _measure_rate(self, best: _Reading) -> None:
        if self._base is None or self._next_base is None:
            self._base = self._next_base = best
        if best.tap - self._next_base.tap > _LONGEST_BASELINE:  # a crystal follows the weather
            self._base, self._next_base = self._next_base, best
        if (baseline := best.tap - self._base.tap) >= _SHORTEST_BASELINE:
            rate = (best.monotonic - self._base.monotonic) / baseline
            if abs(rate - 1) < _WORST_OSCILLATOR:
                self.rate = rate
