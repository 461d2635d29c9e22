"""The reader of one bus. It touches nothing but its port and queues in memory."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.diagnosis.findings import in_words
from pitlamp_edge.ports.opening import open_port
from pitlamp_edge.ports.port import Port
from pitlamp_edge.protocols.links import Chunks
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.sources.linked import LinkedSource
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.source import Outlets

log = logging.getLogger(__name__)

_READ_SECONDS = 0.1
_GATHER_SECONDS = 0.05
_MOST_GATHERED = 64


class Listener(LinkedSource[ListenerSettings]):
    def __init__(self, settings: ListenerSettings, outlets: Outlets) -> None:
        self._sampling = Sampling(settings, outlets.timeline)
        super().__init__(settings, outlets, self._sampling.recorder)
        self._decoder = Decoder(round(settings.reply_timeout * SECOND))
        self._heard_until: Microseconds = 0
        self._is_passing_over = False

    def _use_link(self, is_over: Callable[[], bool]) -> None:
        with closing(open_port(self._settings)) as port:
            self._opened()
            self._sampling.health.restart()
            self._record([], port, port.now())
            try:
                while not is_over():
                    self._listen(port)
            finally:
                self._break_off(port, port.now())

    def _listen(self, port: Port) -> None:
        """Each chunk is read, and so dated, at once. Decoding is far cheaper for many together."""
        began, chunks = port.now(), list(port.read(_READ_SECONDS))
        try:
            until = time.monotonic() + _GATHER_SECONDS
            while 0 < len(chunks) < _MOST_GATHERED and (left := until - time.monotonic()) > 0:
                if port.is_behind or not (more := port.read(left)):
                    break
                chunks += more
        finally:
            if port.is_behind:
                self._pass_over(chunks, port)
            else:
                self._decode(chunks, port)
                self._heard_until = began  # it may have been held up at any moment since

    def _decode(self, chunks: Chunks, port: Port) -> None:
        if self._outlets.raw:
            if self._is_passing_over:
                self._outlets.raw.put_break()
            self._outlets.raw.put(chunks)
        self._is_passing_over = False
        events = self._decoder.feed(chunks) if chunks else self._decoder.idle(port.now())
        self._record(events, port, port.now())

    def _pass_over(self, chunks: Chunks, port: Port) -> None:
        """Only the archive gets them, between breaks. That is also the quickest way to catch up."""
        if not self._is_passing_over:
            self._is_passing_over = True
            self._break_off(port, self._heard_until)
            self._fell_behind(self._heard_until)
            self._sampling.health.restart()
        if self._outlets.raw:
            self._outlets.raw.put(chunks)

    def _break_off(self, port: Port, now: Microseconds) -> None:
        if events := self._decoder.finish():
            self._record(events, port, now)
        if self._outlets.raw:
            self._outlets.raw.put_break()

    def _record(self, events: list[Event], port: Port, now: Microseconds) -> None:
        if self._outlets.window:
            self._outlets.window.put(self._settings.name, events, now)
        if not self._is_ready_to_record(now):
            self._sampling.health.restart()  # whole transactions are dropped, unseen
            return

        self._put(self._sampling.samples(events, now, port.bytes_a_second))
        for sentence in in_words(self._sampling.health.new_findings):
            log.warning("%s: %s", self._settings.name, sentence)

    def _reconfigured(self, now: Microseconds) -> None:
        self._put(self._sampling.reconfigure(self._settings, now))
