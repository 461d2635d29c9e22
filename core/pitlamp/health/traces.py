"""An asset's points over a stretch of time."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

from pitlamp.batch import Series
from pitlamp.health.expressions import Values
from pitlamp.health.spans import Span
from pitlamp.times import Microseconds


@dataclass(slots=True)
class Trace:
    """One point's samples. A value is None where it is not good."""

    steps: Sequence[Microseconds]
    values: Sequence[float | None]
    _times: list[Microseconds] | None = None

    @classmethod
    def of(cls, series: Series) -> Self:
        if not any(series.qualities):
            return cls(series.steps, series.values)
        pairs = zip(series.values, series.qualities, strict=True)
        return cls(series.steps, [None if quality else value for value, quality in pairs])

    @classmethod
    def of_rows(cls, rows: Sequence[tuple[Microseconds, float | None]]) -> Self:
        return cls((), [value for _, value in rows], [time for time, _ in rows])

    @property
    def times(self) -> list[Microseconds]:
        if self._times is None:
            self._times = list(accumulate(self.steps))
        return self._times

    def cut_after(self, time: Microseconds) -> "tuple[Trace, Trace]":
        at = bisect_right(self.times, time)
        return Trace((), self.values[:at], self.times[:at]), Trace(
            (), self.values[at:], self.times[at:]
        )

    def hull(self, before: float | None) -> Span | None:
        try:
            return min(before, *self.values), max(before, *self.values)  # type: ignore[type-var, return-value]
        except TypeError:  # one of them is None
            return None


class Stretch:
    def __init__(self, before: Mapping[str, float | None], traces: Mapping[str, Trace]) -> None:
        self._before = before
        self.traces = traces
        self.hulls: dict[str, Span | None] = {
            point: None if value is None else (value, value) for point, value in before.items()
        }
        self.hulls |= {point: trace.hull(before.get(point)) for point, trace in traces.items()}

    def changes_of(self, points: Iterable[str]) -> list[Microseconds]:
        return sorted({time for p in points if p in self.traces for time in self.traces[p].times})

    def values_at(self, time: Microseconds, points: Iterable[str]) -> Values:
        values: dict[str, Span | None] = {}
        for point in points:
            trace = self.traces.get(point)
            passed = bisect_right(trace.times, time) if trace else 0
            value = trace.values[passed - 1] if trace and passed else self._before.get(point)
            values[point] = None if value is None else (value, value)
        return values

    def cut_after(self, time: Microseconds, points: Collection[str]) -> "tuple[Stretch, Stretch]":
        """Each part knows only these points."""
        parts = {p: self.traces[p].cut_after(time) for p in points if p in self.traces}
        before = {point: self._before.get(point) for point in points}
        first = Stretch(before, {p: trace for p, (trace, _) in parts.items() if trace.values})
        return first, Stretch(first.after(), {p: t for p, (_, t) in parts.items() if t.values})

    def after(self) -> dict[str, float | None]:
        return {**self._before, **{point: trace.values[-1] for point, trace in self.traces.items()}}
