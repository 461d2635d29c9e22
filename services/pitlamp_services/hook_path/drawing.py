"""A path as seen from above and from the side, in the coordinates of a drawing."""

import math
from collections.abc import Sequence
from itertools import count, pairwise
from typing import NamedTuple, TypeAlias

_Stretches: TypeAlias = Sequence[Sequence[tuple[float, float, float, float]]]
_Spot: TypeAlias = tuple[float, float]

X, Y, Z = 1, 2, 3
WIDTH, LEFT, TOP, BOTTOM = 900, 44, 12, 28
_INNER_WIDTH, _MOST_HEIGHT = WIDTH - LEFT - 20, 380
_MOST_TICKS = 16
_MARGIN_METRES = 0.25


class View(NamedTuple):
    height: float
    across: list[tuple[float, float]]
    """Ticks: where, and how many metres."""
    upwards: list[tuple[float, float]]
    lines: list[list[_Spot]]
    gaps: list[tuple[_Spot, _Spot]]


def views_of(stretches: _Stretches) -> tuple[View, View]:
    """The plan and the side view. A metre is as long on every axis of both."""
    spans = {}
    for axis in (X, Y, Z):
        values = [position[axis] for stretch in stretches for position in stretch]
        spans[axis] = min(values) - _MARGIN_METRES, max(values) + _MARGIN_METRES
    widest = max(high - low for low, high in spans.values())
    steps = (digit * 10.0**power / 2 for power in count() for digit in (1, 2, 4))
    step = next(each for each in steps if each * _MOST_TICKS >= widest)
    ticks = {
        axis: [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
        for axis, (low, high) in spans.items()
    }
    room = {X: _INNER_WIDTH, Y: _MOST_HEIGHT, Z: _MOST_HEIGHT}
    scale = min(room[axis] / (each[-1] - each[0]) for axis, each in ticks.items())

    def across(metres: float) -> float:
        return round(LEFT + (metres - ticks[X][0]) * scale, 1)

    def view(axis: int) -> View:
        def down(metres: float) -> float:
            return round(TOP + (ticks[axis][-1] - metres) * scale, 1)

        lines = [[(across(at[X]), down(at[axis])) for at in stretch] for stretch in stretches]
        return View(
            height=down(ticks[axis][0]) + BOTTOM,
            across=[(across(metres), metres) for metres in ticks[X]],
            upwards=[(down(metres), metres) for metres in ticks[axis]],
            lines=lines,
            gaps=[(before[-1], after[0]) for before, after in pairwise(lines)],
        )

    return view(Y), view(Z)
