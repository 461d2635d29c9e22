"""Readings reduced to a few hundred that a fit can trust."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from math import ceil
from statistics import median
from typing import TypeVar

Readings = Sequence[tuple[float, float]]
_Item = TypeVar("_Item")

_MOST_READINGS = 200
_LINE_NEIGHBOURS = 8
_NOISE_NEIGHBOURS = 24  # enough that a burst of spikes does not pass for noise
_SPIKE = 6.0  # median misses, which is four standard deviations of normal noise


def one_for_each_age(readings: Readings) -> Readings:
    """In order of age."""
    return [
        (age, median(value for _, value in repeats))
        for age, repeats in groupby(sorted(readings), key=lambda reading: reading[0])
    ]


def thinned(readings: Readings) -> Readings:
    """Medians of equal runs. The odd readings left out are the oldest."""
    if len(readings) <= _MOST_READINGS:
        return readings
    size = ceil(len(readings) / _MOST_READINGS) | 1  # the median of two resists nothing
    runs = (readings[at : at + size] for at in range(len(readings) % size, len(readings), size))
    return [(run[size // 2][0], median(value for _, value in run)) for run in runs]


def without_spikes(readings: Readings) -> Readings:
    if len(readings) < 6:  # too few to outvote one
        return readings
    misses = [
        abs(value - _expected(age, _around(readings, at, _LINE_NEIGHBOURS)))
        for at, (age, value) in enumerate(readings)
    ]
    # A coarse gauge mostly repeats itself, and its next step is no spike.
    levels = sorted({value for _, value in readings})
    resolution = min((upper - lower for lower, upper in pairwise(levels)), default=0.0)
    usual = max(median(misses), resolution / 4)
    return [
        reading
        for at, reading in enumerate(readings)
        # Noise often grows with wear, so the neighbours' misses count too.
        if misses[at] <= _SPIKE * max(usual, median(_around(misses, at, _NOISE_NEIGHBOURS)))
    ]


def _around(items: Sequence[_Item], at: int, count: int) -> list[_Item]:
    first = max(0, min(at - count // 2, len(items) - count - 1))
    return [*items[first:at], *items[at + 1 : first + count + 1]]


def _expected(age: float, neighbours: Readings) -> float:
    """On the repeated-median line, which stands while nearly half of them are wild."""
    slope = median(
        median((b[1] - a[1]) / (b[0] - a[0]) for b in neighbours if b is not a) for a in neighbours
    )
    return median(value + slope * (age - other) for other, value in neighbours)
