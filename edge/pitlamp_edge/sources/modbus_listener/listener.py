"""The serial reader. It touches nothing but its port and a queue in memory."""

import logging
import threading

from pitlamp.times import SECOND
from pitlamp_edge.clock import wall_time
from pitlamp_edge.protocols.modbus.messages import Event, Transaction
from pitlamp_edge.protocols.modbus.sniffer import Sniffer
from pitlamp_edge.sources.modbus_listener.recorder import Recorder
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.serial_port import PortError, ReadOnlyPort
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool.intake import Intake

log = logging.getLogger(__name__)

_READ_SECONDS = 0.1
_REOPEN_SECONDS = 0.25


class Listener:
    def __init__(self, settings: ListenerSettings, timeline: Timeline, intake: Intake) -> None:
        self._settings = settings
        self._intake = intake
        self._sniffer = Sniffer(round(settings.reply_timeout * SECOND))
        self._recorder = Recorder(settings, timeline)
        self._has_opened = False
        self._last_trouble = ""

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        while not stop.is_set():
            try:
                self._listen(stop)
            except PortError as error:
                self._note_lost_port(str(error))
                if self._has_opened and not reopen:
                    break
                stop.wait(_REOPEN_SECONDS)
        self._intake.put(self._recorder.interrupted(wall_time()))

    def _listen(self, stop: threading.Event) -> None:
        with ReadOnlyPort(self._settings) as port:
            self._has_opened, self._last_trouble = True, ""
            log.info("%s: listening on %s", self._settings.name, self._settings.port)
            self._record([])
            try:
                while not stop.is_set():
                    chunk = port.read(_READ_SECONDS)
                    now = wall_time()
                    self._record(
                        self._sniffer.feed(chunk, now) if chunk else self._sniffer.idle(now)
                    )
            finally:
                self._record(self._sniffer.finish())

    def _record(self, events: list[Event]) -> None:
        now = wall_time()
        if self._intake.is_full:
            # Drop whole transactions, before the change log sees them, and say so in the data.
            self._intake.put(self._recorder.interrupted(now))
            return

        samples = self._recorder.listening(now)
        for event in events:
            if isinstance(event, Transaction):
                samples += self._recorder.record(event, now)
        self._intake.put(samples + self._recorder.tick(now))

    def _note_lost_port(self, trouble: str) -> None:
        self._intake.put(self._recorder.port_lost(wall_time()))
        if trouble != self._last_trouble:
            self._last_trouble = trouble
            log.warning("%s: cannot read %s: %s", self._settings.name, self._settings.port, trouble)
