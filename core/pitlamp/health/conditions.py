"""Conditions that look back in time.

Each is asked whenever its input changes, and again at the time that it names. Asking more often
than that never changes what it says, so neither does the way samples are cut into batches.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from statistics import quantiles
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from pitlamp.documents import Integer, Section
from pitlamp.health.durations import DAY, HOUR, Duration, Window, duration_text
from pitlamp.health.expressions import Expression
from pitlamp.times import Microseconds


@dataclass(slots=True)
class Memory:
    """Each kind of condition uses these in its own way."""

    times: list[Microseconds] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    last: float | None = None
    total: float = 0
    covered: Microseconds = 0
    finding: str = ""


class Verdict(NamedTuple):
    holds: bool | None
    ask_again_at: Microseconds | None = None


class Condition(Section):
    of: Expression
    takes_truth: ClassVar[bool] = False

    @abstractmethod
    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict: ...

    @abstractmethod
    def finding(self, memory: Memory) -> str:
        """In words, at the moment when it comes to hold."""


class Count(Condition):
    """How often something has become true lately. It remembers the times."""

    within: Window
    above: Annotated[Integer, Field(ge=0, le=10_000)]
    takes_truth = True

    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict:
        if value and memory.last == 0:
            memory.times.append(now)
        memory.last = memory.last if value is None else value
        memory.times = [t for t in memory.times[-self.above - 1 :] if t > now - self.within]
        if len(memory.times) > self.above:
            return Verdict(True, memory.times[0] + self.within)
        return Verdict(None if value is None else False)

    def finding(self, memory: Memory) -> str:
        return f"{self.of}: more than {self.above} times within {duration_text(self.within)}"


class TimeSpent(Condition):
    """How long something has been true lately. It remembers starts and ends, in turns."""

    within: Window
    above: Duration
    takes_truth = True

    _EXACT_SPELLS: ClassVar[int] = 200

    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict:
        edges, tail = memory.times, now - self.within
        while len(edges) > 1 and edges[1] <= tail:
            del edges[:2]
        if bool(value) != len(edges) % 2:
            edges.append(self._start_of_a_spell(edges, now) if value else now)
        if not edges:
            return Verdict(None if value is None else False)

        ends = [*edges[1::2], now]
        total = sum(end - max(start, tail) for start, end in zip(edges[::2], ends, strict=False))
        slope = bool(value) - (edges[0] <= tail)
        turns = [edge + self.within for edge in edges[:2] if edge > tail]
        if slope > 0 and total <= self.above:
            turns.append(now + self.above - total + 1)
        elif slope < 0 and total > self.above:
            turns.append(now + total - self.above)
        return Verdict(total > self.above, min(turns, default=None))

    def _start_of_a_spell(self, edges: list[Microseconds], now: Microseconds) -> Microseconds:
        """To bound what chatter costs, a spell may be joined to the next. It keeps its length."""
        if len(edges) < 2 * self._EXACT_SPELLS or now - edges[-3] > self.within // 500:
            return now
        end, start = edges.pop(), edges.pop()
        return now - (end - start)

    def finding(self, memory: Memory) -> str:
        return f"{self.of}: more than {duration_text(self.above)} of {duration_text(self.within)}"


class Change(Condition):
    """The value now, less the value `within` ago. It remembers sixty values for that time."""

    within: Window
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give `above` for a rise, or a negative `below` for a fall")
        return self

    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict:
        times, numbers, memory.last = memory.times, memory.numbers, value
        if value is None:
            del times[:], numbers[:]
            return Verdict(None)
        if len(times) > 1 and now - times[-1] < self.within // 60:
            numbers[-1] = value
        elif not times or value != numbers[-1]:
            times.append(now)
            numbers.append(value)
        while len(times) > 1 and times[1] <= now - self.within:
            del times[0], numbers[0]

        change = value - numbers[0]
        has_risen = self.above is not None and change > self.above
        has_fallen = self.below is not None and change < self.below
        return Verdict(has_risen or has_fallen, times[1] + self.within if times[1:] else None)

    def finding(self, memory: Memory) -> str:
        before, after = memory.numbers[0], memory.numbers[-1]
        return f"{self.of} went from {before:g} to {after:g} within {duration_text(self.within)}"


class Stuck(Condition):
    lasting: Window

    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict:
        if value != memory.last:
            memory.last, memory.times = value, [now]
        if value is None:
            return Verdict(None)
        due = memory.times[0] + self.lasting
        return Verdict(now >= due, due if now < due else None)

    def finding(self, memory: Memory) -> str:
        return f"{self.of} has stayed at {memory.last:g} for {duration_text(self.lasting)}"


class Unusual(Condition):
    """Each period's mean against those before it, with Tukey's fences.

    It remembers the means, and when each period ended. The last of `times` is the latest change.
    """

    period: Annotated[Duration, Field(ge=60_000_000)] = HOUR
    learn_for: Duration = 3 * DAY
    by_time_of_day: Annotated[bool, Field(description="For work in shifts.")] = False
    fence: Annotated[float, Field(gt=0, description="In interquartile ranges.")] = 3
    tolerance: Annotated[float, Field(ge=0, description="Never unusual.")] = 0

    _MOST_PERIODS: ClassVar[int] = 672

    @model_validator(mode="after")
    def _can_learn(self) -> Self:
        step = DAY if self.by_time_of_day else self.period
        if (
            DAY % self.period
            or not 3 * step <= self.learn_for <= self._MOST_PERIODS * self.period / 2
        ):
            raise ValueError("`period` must divide a day, and `learn_for` be 3 to 336 of them")
        return self

    def judge(self, memory: Memory, now: Microseconds, value: float | None) -> Verdict:
        since = memory.times.pop() if memory.times else now
        if (
            memory.last is not None
            and (slept := (now - 1) // self.period * self.period - since) > 0
        ):
            since, memory.times = since + slept, [time + slept for time in memory.times]
        is_at_an_end = now % self.period == 0 and now > since
        if value != memory.last or is_at_an_end:
            if memory.last is not None:
                memory.total += memory.last * (now - since)
                memory.covered += now - since
            since, memory.last = now, value
        if is_at_an_end:
            self._close_period(memory, now)
        memory.times.append(since)

        is_open = memory.covered or (value is not None and not self._may_sleep(memory, value))
        return Verdict(
            bool(memory.finding), (now // self.period + 1) * self.period if is_open else None
        )

    def finding(self, memory: Memory) -> str:
        return memory.finding

    def _may_sleep(self, memory: Memory, value: float) -> bool:
        """Once further periods would change only its times. A clock may jump by decades."""
        return (
            len(memory.numbers) == self._MOST_PERIODS
            and not memory.finding
            and memory.times[-1] - memory.times[0] == (self._MOST_PERIODS - 1) * self.period
            and set(memory.numbers) == {_rounded(value)}
        )

    def _close_period(self, memory: Memory, now: Microseconds) -> None:
        total, covered, memory.total, memory.covered = memory.total, memory.covered, 0, 0
        if covered < self.period / 2:
            return
        mean = total / covered
        usual = [
            earlier
            for time, earlier in zip(memory.times, memory.numbers, strict=True)
            if not self.by_time_of_day or (now - time) % DAY == 0
        ]
        has_learnt = len(usual) * (DAY if self.by_time_of_day else self.period) >= self.learn_for
        memory.finding = self._compared(mean, usual) if has_learnt else ""
        memory.times = [*memory.times, now][-self._MOST_PERIODS :]
        memory.numbers = [*memory.numbers, _rounded(mean)][-self._MOST_PERIODS :]

    def _compared(self, mean: float, usual: list[float]) -> str:
        low, _, high = quantiles(usual, method="inclusive")
        margin = max(self.fence * (high - low), self.tolerance, 1e-5 * abs(high))
        if low - margin <= mean <= high + margin:
            return ""
        when = " at this time of day" if self.by_time_of_day else ""
        return (
            f"{self.of} averaged {mean:.4g} over {duration_text(self.period)}; "
            f"it is usually {low:.4g} to {high:.4g}{when}"
        )


def _rounded(mean: float) -> float:
    return float(f"{mean:.6g}")
