"""One module's ports, through the plain frame."""

from contextlib import suppress

from pitlamp_edge.protocols.io_modules.plain import FrameError, Kind, frame_for, value_in
from pitlamp_edge.sources.io_modules.attempts import Attempts
from pitlamp_edge.sources.io_modules.bus import Bus, SilenceError


class Module:
    def __init__(self, bus: Bus, address: int, kind: Kind, attempts: Attempts) -> None:
        self.kind = kind
        self._bus, self._address, self._attempts = bus, address, attempts
        self._confirmed: dict[int, int] = {}
        self._last_replied: int | None = None

    def read(self, port: int) -> int:
        """A change needs two replies that agree, or else is the middle one of three.

        So one damaged reply cannot set the value, and a restless input still gives one.
        """
        before = self._confirmed.pop(port, None)
        value = self._fresh(port)
        if value != before and (second := self._fresh(port)) != value:
            value = sorted([value, second, self._fresh(port)])[1]
        self._confirmed[port] = value
        return value

    def write(self, port: int, value: int, command: int) -> int:
        """Gives what is read back, which alone tells whether the frame arrived."""
        self._confirmed.pop(port, None)
        with suppress(SilenceError):
            self._bus.send(self._address, frame_for(self.kind, port, value, command))
        return self.read(port)

    def _fresh(self, port: int) -> int:
        """Replies have no sequence number. Only one for another port shows that they move on."""
        if port == self._last_replied:
            self._ask_any_but(port)
        return self._ask(port)

    def _ask_any_but(self, port: int) -> None:
        *others, last = (each for each in self.kind.ports if each != port)
        for other in others:
            with suppress(FrameError):
                self._ask(other)
                return
        self._ask(last)

    def _ask(self, port: int) -> int:
        value = self._attempts.read(
            lambda: value_in(self._bus.ask(self._address, port), self.kind, port)
        )
        self._last_replied = port
        return value
