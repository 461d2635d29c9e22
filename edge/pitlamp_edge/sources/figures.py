"""A link's own statistics, as `bus.*` points."""

from collections.abc import Iterable
from typing import NamedTuple

from pitlamp.model import BUS_PREFIX, About, Sample
from pitlamp.times import Microseconds
from pitlamp_edge.sources.timeline import Timeline


class Figure(NamedTuple):
    asset: str
    name: str
    value: float
    unit: str = ""


class FigureLog:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._logged: dict[tuple[str, str], float] = {}

    def changes(self, figures: Iterable[Figure], now: Microseconds) -> list[Sample]:
        samples, time = [], self._timeline.stamp(now)
        for asset, name, value, unit in figures:
            last = self._logged.get((asset, name))
            if value != last:
                self._logged[asset, name] = value
                about = About(unit=unit) if unit and last is None else None
                samples.append(Sample(asset, BUS_PREFIX + name, time, value, about=about))
        return samples
