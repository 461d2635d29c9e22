"""Two overhead cranes at work, as their converters see it. The profile is `wireless-crane`."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from pitlamp_edge.protocols.drive_logger.packets import Parameter, ReadKind
from pitlamp_edge.simulators.drive_gateway import Converter

HOIST, TROLLEY, BRIDGE = range(3)

_FULL_SPEEDS = (0.25, 0.5, 1.0)
"""In m/s, at 50 Hz."""
_RAMP_SECONDS = 2
_RATED_TONNES = 10
_FREQUENCY, _CURRENT, _LOAD, _STATUS, _HOURS, _STARTS = 188, 190, 200, 201, 202, 203


class Move(NamedTuple):
    metres: tuple[float, float, float] = (0, 0, 0)
    """Up, across and along, all at once."""
    tonnes: float = 0
    rest: float = 1
    is_emergency: bool = False
    """The button is down during the rest."""

    def travel_time(self, axis: int) -> float:
        distance = abs(self.metres[axis])
        return distance and max(distance / _FULL_SPEEDS[axis], _RAMP_SECONDS) + _RAMP_SECONDS

    @property
    def moving_time(self) -> float:
        return max(map(self.travel_time, range(3)))

    def speed(self, axis: int, seconds: float) -> float:
        length = self.travel_time(axis)
        if seconds >= length:
            return 0
        share = min(1, seconds / _RAMP_SECONDS, (length - seconds) / _RAMP_SECONDS)
        return share * self.metres[axis] / (length - _RAMP_SECONDS)


def _carry(tonnes: float, across: float, along: float) -> list[Move]:
    return [
        Move((3, 0, 0), tonnes),
        Move((0, across, along), tonnes),
        Move((-3, 0, 0), tonnes, rest=3),
        Move((2, 0, 0)),
        Move((0, -across, -along)),
        Move((-2, 0, 0), rest=3),
    ]


_TROUBLE = [
    Move(rest=10),
    Move((0.5, 0, 0), 11.8, rest=10),
    Move((-0.5, 0, 0), 11.8, rest=3),
    Move((3, 0, 0), 6),
    Move((0, 0, 9), 6, rest=15, is_emergency=True),
    Move((0, 5, 7), 6),
    Move((-3, 0, 0), 6, rest=3),
    Move((2, 0, 0)),
    Move((0, -5, -16)),
    Move((-2, 0, 0), rest=3),
]
_WORK = [*_carry(4.2, 7, 22), *_carry(8.5, -3, 12), *_carry(2.4, 9, 6), *_carry(6.1, 2, 26)]


class Crane:
    """It repeats its moves, which bring the hook back to where it began."""

    def __init__(self, moves: Sequence[Move], hours: float, starts: int) -> None:
        self._moves, self._hours, self._starts = moves, hours, starts
        self._begins = [0, *accumulate(move.moving_time + move.rest for move in moves)]
        self._hoisted = [0, *accumulate(move.travel_time(HOIST) for move in moves)]
        self._started = [0, *accumulate(bool(move.metres[HOIST]) for move in moves)]

    def read(self, axis: int, parameter: Parameter, seconds: float) -> int:
        rounds, within = divmod(seconds, self._begins[-1])
        at = bisect_right(self._begins, within) - 1
        move, since = self._moves[at], within - self._begins[at]
        speed = move.speed(axis, since)
        is_stopped = move.is_emergency and since >= move.moving_time
        hoisted = rounds * self._hoisted[-1] + self._hoisted[at]
        hoisted += min(since, move.travel_time(HOIST))
        values = {
            _FREQUENCY: 5000 * speed / _FULL_SPEEDS[axis],
            _CURRENT: bool(speed) * (120 + 22 * move.tonnes) / (1 if axis == HOIST else 4),
            _LOAD: 1000 * move.tonnes,
            _STATUS: bool(speed) | is_stopped << 1 | (move.tonnes > _RATED_TONNES) << 2,
            _HOURS: 100 * (self._hours + hoisted / 3600),
            _STARTS: self._starts + rounds * self._started[-1] + self._started[at + 1],
        }
        return round(values.get(parameter.number, 0)) if parameter.kind == ReadKind.INDEX else 0


def two_cranes(*, has_stories: bool) -> dict[int, Converter]:
    """By node: hoist, trolley and bridge of the old crane, then of the new."""
    old = Crane([*_TROUBLE * has_stories, *_WORK, *_WORK], hours=6050, starts=742_000)
    new = Crane(_WORK[12:] + _WORK[:12], hours=1210, starts=148_000)
    return {
        first + axis: partial(crane.read, axis)
        for first, crane in ((1, old), (4, new))
        for axis in (HOIST, TROLLEY, BRIDGE)
    }
