"""Dead reckoning: from a trend's buckets of speed to positions. It has no I/O."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

_Bucket: TypeAlias = tuple[float, float, float, float]

_FASTEST = 100
"""In m/s. More is no speed of a hook, but a damaged value."""
_NO_GAP = 1e-3
"""In seconds. The samples of one packet are microseconds apart."""


class Axis(NamedTuple):
    buckets: Sequence[_Bucket | None]
    """Lowest, highest, mean and known share, as in a trend."""
    metres_a_second: float = 1
    deadband: float = 0

    def speed(self, number: int) -> tuple[float, float]:
        """In m/s, and the share of the bucket for which it is known."""
        low, high, mean, known = self.buckets[number] or (0, 0, 0, 0)
        fastest = max(-low, high)
        if fastest * self.metres_a_second > _FASTEST:
            return 0, 0
        # A fall to nothing from within the deadband is never logged, and would creep for ever.
        return (0 if fastest <= self.deadband else mean * self.metres_a_second), known


class Position(NamedTuple):
    seconds: float
    x: float
    y: float
    z: float


class Reckoning(NamedTuple):
    stretches: list[list[Position]]
    """Between two, a speed was unknown. What the hook did then on that axis is left out."""
    known_seconds: float


def reckon(axes: Sequence[Axis], width: float, reach: float) -> Reckoning:
    """Buckets are `width` seconds long, and nothing is known after `reach` seconds."""
    stretches: list[list[Position]] = []
    here, is_drawing, was_still, known_seconds = Position(0, 0, 0, 0), False, False, 0.0
    for number in range(len(axes[0].buckets)):
        length = min(width, reach - number * width)
        if length <= 0:
            break
        speeds = [axis.speed(number) for axis in axes]
        # The origin is where the drawing begins. After that, each axis counts while it is known.
        is_whole = all(known * width > length - min(_NO_GAP, length) for _, known in speeds)
        x, y, z = (speed * known * width * bool(is_whole or stretches) for speed, known in speeds)
        there = Position(number * width + length, here.x + x, here.y + y, here.z + z)
        if is_whole:
            if not is_drawing:
                stretches.append([here])
            elif was_still and not (x or y or z):
                stretches[-1].pop()  # a standstill needs only its two ends
            stretches[-1].append(there)
            known_seconds += length
        here, is_drawing, was_still = there, is_whole, not (x or y or z)
    return Reckoning(stretches, known_seconds)
