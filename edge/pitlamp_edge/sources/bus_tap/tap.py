"""The source. Its port leads to the tap, which has no way to send on the bus."""

import logging
import threading
from contextlib import closing

from pitlamp_edge.clock import read_clocks
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.sources.bus_tap.conversation import Conversation
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.lines import SerialLine
from pitlamp_edge.sources.source import Outlets, Source

log = logging.getLogger(__name__)

_READ_SECONDS = 0.05
_REOPEN_SECONDS = 0.25


class BusTap(Source[TapSettings]):
    """Not a `LinkedSource`, which dates a gap by the clock: here the past is still to come."""

    def __init__(self, settings: TapSettings, outlets: Outlets) -> None:
        super().__init__(settings, outlets)
        self._conversation = Conversation(settings, outlets)
        self._has_answered = False
        self._news = ""

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        while not stop.is_set():
            self._must_restart.clear()
            try:
                with closing(SerialLine(self.wanted.link)) as line:
                    while not (stop.is_set() or self._must_restart.is_set()):
                        self._take_a_turn(line)
            except PortError as error:
                self._conversation.lose_link(read_clocks())
                self._tell(logging.WARNING, f"cannot use {self.wanted.location}: {error}")
                if self._has_answered and not reopen:
                    break
                stop.wait(_REOPEN_SECONDS)
        self._conversation.end(read_clocks())

    def _take_a_turn(self, line: SerialLine) -> None:
        conversation = self._conversation
        if self.wanted is not conversation.settings:
            conversation.reconfigure(self.wanted)
        if request := conversation.speak(read_clocks()):
            line.send(request)
        conversation.hear(line.receive(_READ_SECONDS), read_clocks())
        if trouble := conversation.trouble:
            raise PortError(trouble)
        if conversation.is_in_contact:
            self._has_answered = True
            self._tell(logging.INFO, f"listening through the tap on {self.wanted.location}")

    def _tell(self, level: int, news: str) -> None:
        if news != self._news:
            self._news = news
            log.log(level, "%s: %s", self.wanted.name, news)
