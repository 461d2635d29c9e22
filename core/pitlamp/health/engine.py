"""Moves an edge's state on through new samples, and says what has changed.

What comes out depends only on the samples and their times, never on how they were cut into batches.
Samples must not be late: for those, go back to an earlier state, and feed everything since.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from pitlamp.batch import Series
from pitlamp.health import buses
from pitlamp.health.expressions import ANSWER_EXPECTED, BUS_DOWN
from pitlamp.health.lights import AlarmTurn, light_changes
from pitlamp.health.rules import Rule
from pitlamp.health.state import AssetState, EdgeState, Episode, Light, RuleState
from pitlamp.health.traces import Stretch, Trace
from pitlamp.health.watching import NO_RULES, Rulebook
from pitlamp.model import ONLINE
from pitlamp.times import SECOND, Microseconds

IN_FLIGHT = 2 * SECOND
"""How much older than its batch's clock a sample of the next batch usually is, at most."""

RulebookOf: TypeAlias = Callable[[str, AssetState], Rulebook]
ValueAt: TypeAlias = Callable[[str, str, Microseconds], float | None]
"""Of an asset's point, for a rule that is added when the point's last sample has long passed."""


class AlarmChange(NamedTuple):
    asset: str
    code: str
    episode: Episode
    rule: Rule | None
    """None if the alarm is known already, and its rule may be gone."""


@dataclass
class Changes:
    alarms: dict[tuple[str, str, Microseconds], AlarmChange] = field(default_factory=dict)
    lights: list[tuple[str, Microseconds, Light, str]] = field(default_factory=list)
    has_new_rules: bool = False

    def note(self, asset: str, code: str, episode: Episode, rule: Rule | None) -> None:
        self.alarms[asset, code, episode.raised_at] = AlarmChange(asset, code, episode, rule)


def first_late(state: EdgeState, all_series: Sequence[Series]) -> Microseconds | None:
    """The earliest of the samples that should have come before something already done."""
    has_online = any(series.point == ONLINE for series in all_series)
    acted_on_bus = {
        bus: max(asset.acted_at for asset in members.values())
        for bus, members in (_members_by_bus(state) if has_online else {}).items()
    }

    def acted_on(series: Series) -> Microseconds:
        asset = state.assets.get(series.asset) or AssetState()
        if series.point != ONLINE:
            return asset.acted_at
        bus = (series.about and series.about.source) or buses.bus_of(series.asset, asset)
        return max(asset.acted_at, acted_on_bus.get(bus, -1))

    return min((s.steps[0] for s in all_series if s.steps[0] <= acted_on(s)), default=None)


def _members_by_bus(state: EdgeState) -> dict[str, dict[str, AssetState]]:
    members: dict[str, dict[str, AssetState]] = defaultdict(dict)
    for name, asset in state.assets.items():
        members[buses.bus_of(name, asset)][name] = asset
    return members


class Engine:
    def __init__(self, state: EdgeState, rulebook_of: RulebookOf, value_at: ValueAt) -> None:
        self.state = state
        self._rulebook_of = rulebook_of
        self._value_at = value_at

    def advance(self, all_series: Sequence[Series], until: Microseconds) -> Changes:
        """Timers fire up to `until`, or the last sample if that is later."""
        by_asset: dict[str, list[Series]] = defaultdict(list)
        last_times: dict[str, Microseconds] = defaultdict(int)
        for series in all_series:
            self._get_to_know(series)
            by_asset[series.asset].append(series)
            last_times[series.asset] = max(last_times[series.asset], sum(series.steps))
        self.state.sampled_at = max([self.state.sampled_at, *last_times.values()])
        until = max(until, self.state.until, self.state.sampled_at)

        changes, derived = Changes(), dict(self._derived(all_series))
        for name, asset in self.state.assets.items():
            rulebook = self._rulebook_of(name, asset)
            turns = self._adopt(name, asset, rulebook, changes)
            traces = {s.point: Trace.of(s) for s in by_asset[name] if s.point in rulebook.inputs}
            stretch = Stretch(asset.values, traces | derived.get(name, {}))

            turns += _run_rules(name, asset, rulebook, stretch, until, changes)
            changes.lights += [
                (name, *change)
                for change in light_changes(asset, by_asset[name], turns, rulebook.inputs)
            ]
            asset.values = stretch.after()
            derived_times = (trace.times[-1] for trace in derived.get(name, {}).values())
            asset.acted_at = max(asset.acted_at, last_times.get(name, -1), *derived_times)
        self.state.until = until
        return changes

    def _get_to_know(self, series: Series) -> None:
        if series.asset not in self.state.assets:
            self.state.assets[series.asset] = AssetState()
        if series.point == ONLINE and series.about:
            asset = self.state.assets[series.asset]
            asset.source, asset.equipment = series.about.source, series.about.equipment

    def _derived(self, all_series: Sequence[Series]) -> Iterator[tuple[str, dict[str, Trace]]]:
        online = {series.asset: Trace.of(series) for series in all_series if series.point == ONLINE}
        for bus, members in (_members_by_bus(self.state) if online else {}).items():
            if news := {name: online[name] for name in members if name in online}:
                yield from buses.derived_traces(bus, members, news).items()

    def _adopt(
        self, name: str, asset: AssetState, rulebook: Rulebook, changes: Changes
    ) -> list[AlarmTurn]:
        """New rules count from now on. An alarm clears if its rule or its severity is gone."""
        if asset.rulebook == rulebook.fingerprint:
            return []
        is_new, asset.rulebook = not asset.rulebook, rulebook.fingerprint
        if is_new:
            return []
        changes.has_new_rules, now = True, max(asset.acted_at, self.state.until)
        needed = rulebook.inputs | {BUS_DOWN, ANSWER_EXPECTED}
        kept = {point: value for point, value in asset.values.items() if point in needed}
        asset.values = {
            p: self._value_at(name, p, asset.acted_at) for p in rulebook.inputs - kept.keys()
        } | kept

        asset.is_retired = rulebook is NO_RULES
        turns, before, asset.rules = [AlarmTurn(now, "", None)], asset.rules, {}
        for code, watch in rulebook.watches.items():
            is_as_severe = asset.alarms.get(code) in (None, watch.rule.severity)
            old = (before.pop(code, None) if is_as_severe else None) or RuleState("")
            memory = old.memory if old.fingerprint == watch.fingerprint else None
            wake_at = min(now + 1, old.wake_at or now + 1)
            asset.rules[code] = replace(
                old, fingerprint=watch.fingerprint, memory=memory, wake_at=wake_at
            )
        for code, gone in before.items():
            if gone.episode and gone.is_active:
                changes.note(name, code, replace(gone.episode, cleared_at=now), None)
                turns.append(AlarmTurn(now, code, None))
        return turns


def _run_rules(
    name: str,
    asset: AssetState,
    rulebook: Rulebook,
    stretch: Stretch,
    until: Microseconds,
    changes: Changes,
) -> list[AlarmTurn]:
    turns = []
    for code, watch in rulebook.watches.items():
        state = asset.rules.get(code)
        if state is None and watch.is_calm(stretch):
            continue
        state = asset.rules[code] = state or RuleState(watch.fingerprint)
        for time, episode in watch.run(state, stretch, until):
            asset.acted_at = max(asset.acted_at, time)
            if episode:
                changes.note(name, code, episode, watch.rule)
                is_raised = episode.cleared_at is None
                turns.append(AlarmTurn(time, code, watch.rule.severity if is_raised else None))
        if state.is_blank:
            del asset.rules[code]
    return turns
