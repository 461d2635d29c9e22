"""What every source does. tests/edge/sources/test_every_source.py holds each to it."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Set
from decimal import Decimal
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from pitlamp.errors import PitlampError
from pitlamp.profiles.point import Point, Value
from pitlamp_edge.archive.backlog import Backlog
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool.intake import Intake

SettingsT = TypeVar("SettingsT", bound=SourceSettings)


class NotDoneError(PitlampError):
    """It is certain that the equipment has not been changed."""


class ExpiredError(NotDoneError):
    def __init__(self) -> None:
        super().__init__("its time ran out before it could begin")


class UnknownOutcomeError(PitlampError):
    """A write has left the edge, and nothing says whether the equipment took it."""


class Outlets(NamedTuple):
    """Where a source's work goes."""

    timeline: Timeline
    intake: Intake
    folder: Path
    """For what it must keep between runs. It may not exist yet."""
    raw: Backlog | None = None
    window: Window | None = None


class Source(ABC, Generic[SettingsT]):
    """`run` has a thread of its own; the rest is called from others.

    A `deadline` is by `time.monotonic`. Nothing begins after it, and the call ends soon after.
    """

    def __init__(self, settings: SettingsT, outlets: Outlets) -> None:
        self.wanted = settings
        """The newest settings. Only their assets ever change."""
        self._outlets = outlets
        self._must_restart = threading.Event()

    @abstractmethod
    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        """Without `reopen`, it also ends when a link that was open has gone."""

    def reconfigure(self, settings: SettingsT) -> None:
        self.wanted = settings

    def restart(self) -> None:
        """Close the link, and open it again."""
        self._must_restart.set()

    def show(self, units: Set[int]) -> None:
        """Somebody is looking at these. It matters only where values wait for their turn."""

    def read_now(self, unit: int, deadline: float) -> None:
        """Returns once fresh values are in the intake."""
        raise NotDoneError(f"the source {self.wanted.name} only listens")

    def write(self, unit: int, point: Point, value: Decimal, deadline: float) -> Value:
        """Never lets it take effect twice, and gives what is read back. For the allow-list only."""
        raise NotDoneError(f"the source {self.wanted.name} only listens")
