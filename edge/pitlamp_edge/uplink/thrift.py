"""Holds samples back for a minute, unless an alarm hangs on them."""

import math
from collections.abc import Callable
from functools import lru_cache

from pitlamp.batch import to_series
from pitlamp.health.engine import IN_FLIGHT, Engine, first_late
from pitlamp.health.state import AssetState, EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.model import ONLINE, Sample
from pitlamp.profiles.profile import Profile
from pitlamp.times import Microseconds

BATCH_SECONDS = 60
_LEAST_SECONDS = 1
"""Between urgent batches, so that a chattering flag cannot flood the link."""

ProfileOf = Callable[[str, str, str], Profile | None]
"""By an asset's name, source and equipment."""


class Thrift:
    """It runs the centre's own rules, so a limit that is crossed goes at once as a flag does."""

    def __init__(self, profile_of: ProfileOf) -> None:
        self._profile_of = profile_of
        self._rulebook = lru_cache(maxsize=4096)(self._made_rulebook)
        self._engine = Engine(EdgeState(1), self._rulebook_of, lambda *_: None)
        self._fault_flags: set[tuple[str, str]] = set()
        self._is_urgent = False
        self._sent_at = -math.inf

    def rules_have_changed(self) -> None:
        self._rulebook.cache_clear()
        self._is_urgent = True

    def follow(self, samples: list[Sample], clock: Microseconds) -> None:
        """With each commit to the spool."""
        for sample in samples:
            if sample.about and sample.about.fault is not None:
                self._fault_flags.add((sample.asset, sample.point))
            self._is_urgent |= sample.point == ONLINE or sample[:2] in self._fault_flags

        state = self._engine.state
        timely = [each for each in to_series(samples) if first_late(state, [each]) is None]
        self._is_urgent |= bool(self._engine.advance(timely, clock - IN_FLIGHT).alarms)

    def take_turn(self, now: float) -> bool:
        """Whether all that is in the spool by now should go."""
        if now - self._sent_at < (_LEAST_SECONDS if self._is_urgent else BATCH_SECONDS):
            return False
        self._is_urgent, self._sent_at = False, now
        return True

    def _rulebook_of(self, name: str, asset: AssetState) -> Rulebook:
        return self._rulebook(name, asset.source, asset.equipment)

    def _made_rulebook(self, name: str, source: str, equipment: str) -> Rulebook:
        profile = self._profile_of(name, source, equipment)
        return Rulebook(profile.rules if profile else [])
