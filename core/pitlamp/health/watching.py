"""One rule, over one stretch of time: its gate, its delays, and the folding of its chatter."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pitlamp.health.conditions import Memory, Verdict
from pitlamp.health.expressions import Values, compiled
from pitlamp.health.rules import BUILT_IN, Rule
from pitlamp.health.state import Episode, RuleState
from pitlamp.health.traces import Stretch
from pitlamp.model import BUS_PREFIX, ONLINE
from pitlamp.times import Microseconds

_WORTH_HALVING = 24


class Turn(NamedTuple):
    """A moment when a rule's timer fired or its alarm changed, and the alarm if it did."""

    time: Microseconds
    episode: Episode | None


class Watch:
    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.fingerprint = _fingerprint(
            rule.model_dump_json(include={"count", "time", "change", "stuck", "unusual"})
        )
        self.inputs = frozenset((*rule.points, ONLINE))
        self._condition = rule.condition
        self._subject = compiled(rule.subject)
        self._gate = compiled(rule.only_while or "1")
        self._release = compiled(rule.until or "1")
        self._takes_truth = rule.condition is None or rule.condition.takes_truth

    def is_calm(self, stretch: Stretch) -> bool:
        """For a rule without any state: whether the stretch leaves it so."""
        if self.inputs.isdisjoint(stretch.traces):
            return True
        is_false = not self._condition and self._subject.truth(stretch.hulls) is False
        return is_false and self._is_known_throughout(stretch)

    def run(self, state: RuleState, stretch: Stretch, until: Microseconds) -> Iterator[Turn]:
        times = [] if self._is_steady(state, stretch) else stretch.changes_of(self.inputs)
        if len(times) > _WORTH_HALVING and self._takes_truth and times[-1] <= until:
            # A half's narrower range of values often shows that nothing happens in it.
            middle = times[len(times) // 2]
            first, second = stretch.cut_after(middle, self.inputs)
            yield from self.run(state, first, middle)
            yield from self.run(state, second, until)
            return
        for time in (*times, until + 1):
            while (due := state.wake_at) is not None and due < time:
                yield Turn(due, self._step(state, due, stretch.values_at(due, self.inputs)))
            if time <= until and (
                changed := self._step(state, time, stretch.values_at(time, self.inputs))
            ):
                yield Turn(time, changed)

    def _is_known_throughout(self, stretch: Stretch) -> bool:
        return all(stretch.hulls[point] for point in self.inputs if point in stretch.traces)

    def _is_steady(self, state: RuleState, stretch: Stretch) -> bool:
        if self.inputs.isdisjoint(stretch.traces):
            return True
        hulls = stretch.hulls
        subject = self._subject.truth(hulls) if self._takes_truth else self._subject.number(hulls)
        if subject is None or not self._is_known_throughout(stretch):
            return False
        if subject is False and not self._condition and not state.is_active:
            return True
        return None not in (self._gate.truth(hulls), self._release.truth(hulls))

    def _step(self, state: RuleState, now: Microseconds, values: Values) -> Episode | None:
        gate = self._gate.truth(values) if self.rule.only_while else True
        holds, state.wake_at = self._verdict(state, now, values if gate else None)
        if state.is_active:
            is_released = holds is False and self._release.truth(values)
            is_changing, delay = gate is False or bool(gate and is_released), self.rule.off_delay
        else:
            is_changing, delay = bool(gate and holds), self.rule.on_delay

        since, state.changing_since = state.changing_since, None
        if not is_changing:
            return None
        since = now if since is None else since
        if now < since + delay:
            state.changing_since = since
            state.wake_at = min(since + delay, state.wake_at or since + delay)
            return None
        state.episode = self._changed(state, since, now, values)
        return state.episode

    def _verdict(self, state: RuleState, now: Microseconds, values: Values | None) -> Verdict:
        if self._condition is None:
            return Verdict(None if values is None else self._subject.truth(values))
        read = self._subject.truth if self._takes_truth else self._subject.number
        value = None if values is None else read(values)
        state.memory = state.memory or Memory()
        return self._condition.judge(state.memory, now, None if value is None else float(value))

    def _changed(
        self, state: RuleState, since: Microseconds, now: Microseconds, values: Values
    ) -> Episode:
        last = state.episode
        if last and last.cleared_at is None:
            return replace(last, cleared_at=now)
        finding = self._finding(state, values)
        if last and now - (last.cleared_at or 0) <= self.rule.fold_within:
            return replace(last, last_raised_at=now, count=last.count + 1, cleared_at=None)
        return Episode(since, now, now, finding)

    def _finding(self, state: RuleState, values: Values) -> str:
        if self._condition and state.memory:
            return self._condition.finding(state.memory)
        read = (
            (point, values[point])
            for point in self._subject.points
            if not point.startswith(BUS_PREFIX)
        )
        return ", ".join(
            f"{point}: {f'{span[0]:g}' if span else 'no reading'}" for point, span in read
        )


class Rulebook:
    """An asset's rules, ready to run."""

    def __init__(self, rules: Sequence[Rule], built_in: Sequence[Rule] = BUILT_IN) -> None:
        by_code = {rule.code: rule for rule in (*built_in, *rules)}
        self.watches = {code: Watch(rule) for code, rule in by_code.items() if rule.enabled}
        self.inputs = frozenset({ONLINE}).union(*(watch.inputs for watch in self.watches.values()))
        self.fingerprint = _fingerprint(
            "".join(rule.model_dump_json() for rule in by_code.values())
        )


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


NO_RULES = Rulebook([], built_in=[])
"""For a name that its unit no longer goes by."""
