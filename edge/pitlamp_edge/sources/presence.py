"""The `online` point of a source and of each of its assets."""

from enum import Enum

from pitlamp.model import ONLINE, About, Quality, Sample
from pitlamp.times import Microseconds
from pitlamp_edge.sources.timeline import Timeline


class State(Enum):
    ANSWERING = 1, Quality.GOOD
    SILENT = 0, Quality.GOOD
    UNKNOWN = 0, Quality.STALE


class Presence:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._states: dict[str, State] = {}
        self._abouts: dict[str, About] = {}
        """Those that are still to be sent."""

    def describe(self, asset: str, about: About) -> None:
        """It goes with the asset's next change of state."""
        self._abouts[asset] = about

    def state_of(self, asset: str) -> State:
        return self._states.get(asset, State.UNKNOWN)

    def set(self, asset: str, state: State, time: Microseconds) -> list[Sample]:
        if self._states.get(asset, State.UNKNOWN) is state:
            return []
        self._states[asset] = state
        about = self._abouts.pop(asset, None)
        return [Sample(asset, ONLINE, self._timeline.stamp(time), *state.value, about=about)]
