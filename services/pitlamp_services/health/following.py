"""Runs the engine in the transaction that stores the samples, so neither exists alone."""

import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from typing import Self

from pitlamp.batch import Series
from pitlamp.health.durations import HOUR, MINUTE
from pitlamp.health.engine import IN_FLIGHT, Engine, RulebookOf, first_late
from pitlamp.health.state import AssetState
from pitlamp.health.watching import NO_RULES, Rulebook
from pitlamp.model import ONLINE
from pitlamp.times import SECOND, YEAR_3000, Microseconds, to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.health import checkpoints, life_rounds, profiles, recording, stored_samples
from pitlamp_services.health.checkpoints import Locked
from pitlamp_services.notify import outbox

_rulebooks: dict[int, tuple[datetime | None, RulebookOf]] = {}


class Follower:
    def __init__(self, db: Connection, edge_id: int, locked: Locked | None = None) -> None:
        """Takes the edge's turn, so make it before writing the edge's samples."""
        self._db, self._edge_id = db, edge_id
        self._state, configured_at = locked or checkpoints.lock(db, edge_id)
        if edge_id not in _rulebooks or _rulebooks[edge_id][0] != configured_at:
            _rulebooks[edge_id] = configured_at, _rulebooks_under(db, edge_id)
        self._rulebook_of = _rulebooks[edge_id][1]
        self._points = cache(partial(stored_samples.points_of_edge, db, edge_id))

    @classmethod
    def of_edges(cls, db: Connection, edge_ids: Sequence[int]) -> dict[int, Self]:
        states = checkpoints.lock_many(db, edge_ids)
        return {edge_id: cls(db, edge_id, locked) for edge_id, locked in states.items()}

    @classmethod
    def save_all(cls, db: Connection, followers: Mapping[int, Self]) -> None:
        checkpoints.save(db, {edge_id: each._state for edge_id, each in followers.items()})

    def is_late(self, all_series: Sequence[Series]) -> bool:
        return first_late(self._state, all_series) is not None

    def follow(self, all_series: Sequence[Series], edge_time: Microseconds) -> None:
        """Once the samples are written, and before `save_all`."""
        state, until = self._state, edge_time - IN_FLIGHT
        times = [series.steps[0] for series in all_series]
        if state.until > max(edge_time, state.sampled_at, round(time.time()) * SECOND) + MINUTE:
            state.until = until  # the edge's clock was ahead, and has been put right
            self.judge_again(min([until, *times]))
        elif not self.is_late(all_series):
            self._announce(self._advance(all_series, until))
        else:
            self.judge_again(min(times), until)

    def judge_again(self, since: Microseconds, until: Microseconds = 0) -> None:
        """History has changed from that time on."""
        db, until = self._db, max(until, self._state.until)
        state = checkpoints.go_back(db, self._edge_id, since)
        state.until, state.rewinds = min(state.until, since), self._state.rewinds + 1
        self._state = state
        assets = {point.asset for point in self._points()}
        state.assets = {name: asset for name, asset in state.assets.items() if name in assets}
        recording.undo_since(db, self._edge_id, state)
        db.execute(
            "UPDATE part_lives SET tally = NULL WHERE counted_until >= %s"
            " AND asset_id IN (SELECT id FROM assets WHERE edge_id = %s)",
            [to_datetime(since), self._edge_id],
        )

        after = {
            p: state.assets[p.asset].acted_at if p.asset in state.assets else -1
            for p in self._points()
        }
        new_alarms = []
        for all_series, _ in stored_samples.chunks(db, after, YEAR_3000):
            new_alarms += self._advance(all_series, 0)
        self._announce(new_alarms + self._advance([], until))
        checkpoints.save(db, {self._edge_id: self._state})

    def _advance(self, all_series: Sequence[Series], until: Microseconds) -> list[int]:
        changes = Engine(self._state, self._rulebook_of, self._value_at).advance(all_series, until)
        if changes.has_new_rules or self._state.acted_at >= self._state.checkpoint_at + HOUR:
            checkpoints.keep(self._db, self._edge_id, self._state)
            life_rounds.count_soon(self._db, self._edge_id)
        return recording.record(self._db, self._edge_id, changes)

    def _announce(self, new_alarms: list[int]) -> None:
        if new_alarms:
            outbox.announce(self._db, new_alarms)

    def _value_at(self, asset: str, name: str, at: Microseconds) -> float | None:
        ids = [point.id for point in self._points() if (point.asset, point.name) == (asset, name)]
        return stored_samples.value_at(self._db, ids[0], at) if ids else None


def _rulebooks_under(db: Connection, edge_id: int) -> RulebookOf:
    config = profiles.site_config(db, edge_id)

    @cache
    def rulebook(name: str, source: str, equipment: str) -> Rulebook:
        profile = config.profile_for(name, source, equipment)
        return Rulebook(profile.rules if profile else [])

    def rulebook_of(name: str, asset: AssetState) -> Rulebook:
        has_ended = asset.rulebook and asset.source and asset.values.get(ONLINE) is None
        if has_ended and config.assets and config.has_dropped(name):
            return NO_RULES
        return rulebook(name, asset.source, asset.equipment)

    return rulebook_of
