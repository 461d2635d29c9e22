"""The reader of one bus. It touches nothing but its port and queues in memory."""

import logging
import threading
from contextlib import closing

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.clock import wall_time
from pitlamp_edge.diagnosis.findings import in_words
from pitlamp_edge.ports.opening import open_port
from pitlamp_edge.ports.port import Port, PortError
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.source import Outlets, Source

log = logging.getLogger(__name__)

_READ_SECONDS = 0.1
_REOPEN_SECONDS = 0.25


class Listener(Source[ListenerSettings]):
    def __init__(self, settings: ListenerSettings, outlets: Outlets) -> None:
        super().__init__(settings, outlets)
        self._settings = settings
        self._intake, self._raw, self._window = outlets.intake, outlets.raw, outlets.window
        self._decoder = Decoder(round(settings.reply_timeout * SECOND))
        self._sampling = Sampling(settings, outlets.timeline)
        self._has_opened = False
        self._last_trouble = ""

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        while not stop.is_set():
            self._must_restart.clear()
            try:
                with closing(open_port(self._settings)) as port:
                    self._listen(port, stop)
            except PortError as error:
                self._note_lost_port(str(error))
                if self._has_opened and not reopen:
                    break
                stop.wait(_REOPEN_SECONDS)
        self._intake.put(self._sampling.recorder.interrupted(wall_time()))

    def _listen(self, port: Port, stop: threading.Event) -> None:
        self._has_opened, self._last_trouble = True, ""
        log.info("%s: listening on %s", self._settings.name, self._settings.port)
        self._sampling.health.restart()
        self._record([], port)
        try:
            while not (stop.is_set() or self._must_restart.is_set()):
                chunks = port.read(_READ_SECONDS)
                if self._raw:
                    self._raw.put(chunks)
                self._record(
                    self._decoder.feed(chunks) if chunks else self._decoder.idle(port.now()), port
                )
        finally:
            self._record(self._decoder.finish(), port)
            if self._raw:
                self._raw.put_break()

    def _record(self, events: list[Event], port: Port) -> None:
        now: Microseconds = port.now()
        if self._window:
            self._window.put(self._settings.name, events, now)
        if self.wanted is not self._settings:
            self._settings = self.wanted
            self._intake.put(self._sampling.reconfigure(self._settings, now))
        if self._intake.is_full:
            # Drop whole transactions, before the change log sees them, and say so in the data.
            self._intake.put(self._sampling.recorder.interrupted(now))
            self._sampling.health.restart()
            return

        self._intake.put(self._sampling.samples(events, now, port.bytes_a_second))
        for sentence in in_words(self._sampling.health.new_findings):
            log.warning("%s: %s", self._settings.name, sentence)

    def _note_lost_port(self, trouble: str) -> None:
        self._intake.put(self._sampling.recorder.port_lost(wall_time()))
        if trouble != self._last_trouble:
            self._last_trouble = trouble
            log.warning("%s: cannot read %s: %s", self._settings.name, self._settings.port, trouble)
