"""A source whose link is opened, used and reopened in its own thread."""

import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

from pitlamp.model import Sample
from pitlamp_edge.clock import wall_time
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.modbus.settings import RegisterSettings
from pitlamp_edge.sources.source import Outlets, Source

log = logging.getLogger(__name__)

_REOPEN_SECONDS = 0.25
_SECONDS_BETWEEN_WARNINGS = 600

SettingsT = TypeVar("SettingsT", bound=RegisterSettings)


class LinkedSource(Source[SettingsT]):
    def __init__(self, settings: SettingsT, outlets: Outlets, recorder: Recorder) -> None:
        super().__init__(settings, outlets)
        self._settings = settings
        self._recorder = recorder
        self._has_opened = False
        self._trouble = ""
        self._next_warning = 0.0

    @abstractmethod
    def _use_link(self, is_over: Callable[[], bool]) -> None:
        """Opens it, calls `_opened`, and works until `is_over`. Raises PortError if it fails."""

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        while not stop.is_set():
            self._must_restart.clear()
            try:
                self._use_link(lambda: stop.is_set() or self._must_restart.is_set())
            except PortError as error:
                self._lose_link(f"cannot use {self._settings.location}: {error}")
                if self._has_opened and not reopen:
                    break
                stop.wait(_REOPEN_SECONDS)
        self._put(self._recorder.interrupted(wall_time()))

    def _opened(self) -> None:
        self._has_opened, self._trouble = True, ""
        verb = "listening on" if self._settings.only_listens else "using"
        log.info("%s: %s %s", self._settings.name, verb, self._settings.location)

    def _lose_link(self, trouble: str) -> None:
        self._put(self._recorder.port_lost(wall_time()))
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("%s: %s", self._settings.name, trouble)

    def _fell_behind(self, heard_until: int) -> None:
        self._put(self._recorder.interrupted(heard_until))
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            log.warning(
                "%s: %s was not read in time, which leaves a gap: this PC is too busy",
                self._settings.name,
                self._settings.location,
            )

    def _is_ready_to_record(self, now: int) -> bool:
        """Takes up new settings. With the intake full, it records the gap instead."""
        if self.wanted is not self._settings:
            self._settings = self.wanted
            self._reconfigured(now)
        if self._outlets.intake.is_full:
            self._put(self._recorder.interrupted(now))
            return False
        self._put(self._recorder.listening(now))
        return True

    def _reconfigured(self, now: int) -> None:
        self._put(self._recorder.reconfigure(self._settings, now))

    def _put(self, samples: list[Sample]) -> None:
        self._outlets.intake.put(samples)
