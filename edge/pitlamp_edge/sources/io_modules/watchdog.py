"""The host's side of an output module's watchdog. It keeps no output's value, to restore none."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pitlamp_edge.protocols.io_modules import extended
from pitlamp_edge.protocols.io_modules.extended import State, Status
from pitlamp_edge.protocols.io_modules.plain import FrameError
from pitlamp_edge.sources.io_modules.attempts import FAILURES, Attempts
from pitlamp_edge.sources.io_modules.bus import (
    REST_AFTER_STALLS_SECONDS,
    Bus,
    SilenceError,
    StalledError,
)
from pitlamp_edge.sources.io_modules.settings import Outputs

log = logging.getLogger(__name__)

_FEEDS_IN_A_TIMEOUT = 4


class Watchdog:
    def __init__(self, source: str, outputs: Outputs, attempts: Attempts) -> None:
        assert outputs.safe != "hold"
        self._name = f"{source}: unit {outputs.unit}"
        self._address, self._kind, self._attempts = outputs.unit, outputs.kind, attempts
        self._safe, self._after = outputs.safe, outputs.after
        self._status: Status | None = None
        self._restarts = 0
        self.due = 0.0
        self.trouble = ""
        """Why the last feeding failed, if it did."""

    def figures(self) -> dict[str, int]:
        if self._status is None:
            return {"guarded": 0}
        guarded = int(not self.trouble)
        return {"guarded": guarded, "falls": self._status.falls, "restarts": self._restarts}

    def feed(self, bus: Bus, now: float) -> None:
        """Each frame has the whole setting, so the same one also arms a module that restarted."""
        self.due = now + self._after / _FEEDS_IN_A_TIMEOUT
        try:
            self._look(bus)  # first, so that the original firmware never gets such a frame
            self._guard(bus)
        except FAILURES as error:
            if not self.trouble:
                log.warning("%s has no watchdog that answers: %s", self._name, error)
            elif isinstance(error, StalledError):
                self.due = max(self.due, now + REST_AFTER_STALLS_SECONDS)
            self.trouble = str(error)
        else:
            self.trouble = ""

    def write(self, bus: Bus, port: int, value: int) -> int | None:
        """Gives what is read back, or None if the module has not taken the frame."""
        frame = partial(extended.set_frame, self._address, self._kind, port, value)
        status = self._deliver(bus, frame)
        return status.outputs[port - 1] if status else None

    def _guard(self, bus: Bus) -> None:
        frame = partial(extended.guard_frame, self._address, self._kind, self._after, self._safe)
        for _ in range(self._attempts.tries):
            status = self._deliver(bus, frame)
            self._attempts.writes.count(has_failed=status is None)
            if status:
                return
        raise FrameError("it does not take its safe state")

    def _deliver(self, bus: Bus, frame_with: Callable[[int], bytes]) -> Status | None:
        assert self._status
        token = self._status.token % 255 + 1  # never 0, which a restarted module shows
        with suppress(SilenceError):
            bus.send(self._address, frame_with(token))
        status = self._look(bus)
        return status if status.token == token else None

    def _look(self, bus: Bus) -> Status:
        address = self._address
        status = self._attempts.read(
            lambda: extended.status_in(bus.ask(address, extended.EXTENSION), address, self._kind)
        )
        before, self._status = self._status, status
        if before and status.state is State.STARTED and before.state is not State.STARTED:
            self._restarts += 1
            log.warning("%s has restarted, and its outputs are not restored", self._name)
        elif before and status.falls > before.falls:
            log.warning("%s has fallen to its safe state, and stays there", self._name)
        return status
