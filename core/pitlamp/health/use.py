"""How much of a part's rated life is used, and what it has measured along the way."""

from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from pitlamp.health.durations import DAY, HOUR
from pitlamp.health.expressions import Values, compiled
from pitlamp.health.ratings import Part
from pitlamp.health.traces import Stretch
from pitlamp.model import ONLINE
from pitlamp.times import Microseconds

_PACE_DAYS = 30
_MOST_READINGS = 600


@dataclass
class Tally:
    """Since the part was fitted. It is stored, so it has a version."""

    version: Literal[1]
    part: str
    """The part's definition, as JSON."""
    until: Microseconds
    used: float = 0
    last: float | None = None
    """The last known value of the measure."""
    before_reset: float | None = None
    values: dict[str, float | None] = field(default_factory=dict)
    marks: list[tuple[Microseconds, float]] = field(default_factory=list)
    """By day: the use so far, or for wear the day's mean."""
    today: tuple[float, float, Microseconds] = (0, 0, 0)
    """For wear: the value and the time of day, each summed over time, and that time."""
    approximate_before: Microseconds | None = None
    """The samples before this were gone when the part got its definition."""

    def pace(self) -> float | None:
        """The use a day, lately. None until two days have begun."""
        if not self.marks or self.until - self.marks[0][0] < DAY:
            return None
        time, used = self.marks[0]
        return (self.used - used) * DAY / (self.until - time)


def count_on(tally: Tally, part: Part, stretch: Stretch, until: Microseconds) -> None:
    """The stretch has the samples after `tally.until`, up to and with `until`."""
    inputs = (*part.points, ONLINE)
    midnights = range((tally.until // DAY + 1) * DAY, until + 1, DAY)
    before = stretch.values_at(tally.until, inputs)
    for time in sorted({*stretch.changes_of(inputs), *midnights, until}):
        now = stretch.values_at(time, inputs)
        _pass_time(tally, part, before, time - tally.until)
        _take_change(tally, part, before, now)
        if time % DAY == 0 and time > tally.until:
            _close_day(tally, part, time)
        tally.until, before = time, now
    tally.values = stretch.after()


def _measure(part: Part, values: Values) -> float | None:
    is_open = not part.only_while or compiled(part.only_while).truth(values)
    return compiled(part.measure).number(values) if is_open else None


def _pass_time(tally: Tally, part: Part, values: Values, length: Microseconds) -> None:
    value = _measure(part, values) if part.hours or part.wear else None
    if value is not None and part.hours:
        tally.used += max(value, 0) * length / HOUR
    elif value is not None:
        (total, moments, covered), middle = tally.today, tally.until % DAY + length / 2
        tally.today = (total + value * length, moments + middle * length, covered + length)


def _take_change(tally: Tally, part: Part, before: Values, now: Values) -> None:
    value = _measure(part, now)
    if value is None:
        return
    if part.count and value and tally.last == 0:
        tally.used += not part.under or bool(compiled(part.under).truth(before))
    elif part.counter:
        _follow_counter(tally, value, part.rolls_over_at)
    tally.last = value


def _follow_counter(tally: Tally, value: float, rolls_over_at: float | None) -> None:
    last, before_reset = tally.last, tally.before_reset
    if value == last:
        return
    tally.before_reset = last if last and value < last / 2 else None
    if before_reset and value >= before_reset:  # no reset after all, but a unit that was starting
        tally.used += value - before_reset - (last or 0)
    else:
        tally.used += _counted(last, value, rolls_over_at)


def _counted(last: float | None, value: float, rolls_over_at: float | None) -> float:
    """A counter's first reading is use from before anybody watched."""
    if last is None or value >= last:
        return value - (last or 0)
    if rolls_over_at and last - value > 0.75 * rolls_over_at:
        return value + rolls_over_at - last
    # Reset to nothing, and counting again; or else a correction, which is no use.
    return value if value < last / 2 else 0


def _close_day(tally: Tally, part: Part, midnight: Microseconds) -> None:
    if not part.wear:
        if tally.last is not None:
            tally.marks = [*tally.marks, (midnight, tally.used)][-_PACE_DAYS:]
        return
    (total, moments, covered), tally.today = tally.today, (0, 0, 0)
    if covered:
        tally.marks.append((midnight - DAY + round(moments / covered), total / covered))
    if len(tally.marks) > _MOST_READINGS:  # the older half is thinned
        old, half = tally.marks, _MOST_READINGS // 2
        triples = (old[at : at + 3] for at in range(0, half, 3))
        tally.marks = [(three[1][0], median(v for _, v in three)) for three in triples] + old[half:]
