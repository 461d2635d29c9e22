"""The talker to one gateway. It configures the logger, and never writes to a converter."""

import logging
from collections.abc import Callable
from contextlib import closing, suppress

from pitlamp.times import Microseconds
from pitlamp_edge.clock import wall_time
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.protocols.drive_logger.decoder import Decoder
from pitlamp_edge.protocols.drive_logger.packets import Packet
from pitlamp_edge.protocols.drive_logger.session import STOP_ALL, Session
from pitlamp_edge.sources.drive_logger.sampling import Sampling
from pitlamp_edge.sources.drive_logger.settings import DriveLoggerSettings
from pitlamp_edge.sources.lines import OpenLine, open_line
from pitlamp_edge.sources.linked import LinkedSource
from pitlamp_edge.sources.source import Outlets

log = logging.getLogger(__name__)

_READ_SECONDS = 0.05


class DriveLogger(LinkedSource[DriveLoggerSettings]):
    def __init__(self, settings: DriveLoggerSettings, outlets: Outlets) -> None:
        self._sampling = Sampling(settings, outlets.timeline)
        super().__init__(settings, outlets, self._sampling.recorder)
        self._decoder = Decoder(settings.dialect)
        self._session: Session | None = None
        self._dead: set[int] = set()

    def _use_link(self, is_over: Callable[[], bool]) -> None:
        with closing(open_line(self._settings)) as line:
            self._opened()
            self._session = None
            while not is_over():
                self._take_turn(line)
            self._put(self._recorder.interrupted(wall_time()))
            with suppress(PortError):
                self._send(line, [STOP_ALL])

    def _take_turn(self, line: OpenLine) -> None:
        heard = line.receive(_READ_SECONDS)
        now, seconds = wall_time(), line.now()
        if not self._is_ready_to_record(now):
            self._session = None  # changes go by unseen, so every node must be read again
            return

        session = self._session = self._session or self._new_session(line)
        for packet in self._decoder.feed(heard) if heard else self._decoder.idle():
            if data := session.hear(packet, seconds):
                self._put(self._sampling.data(data, now))
        self._send(line, session.to_send(seconds))
        self._put(self._sampling.deaths(session.dead, now))
        self._put(self._sampling.figures(self._decoder.noise, now))
        self._tell_of(session.dead)

    def _new_session(self, line: OpenLine) -> Session:
        self._send(line, [STOP_ALL])  # nodes may still run as they were last configured
        self._sampling.start_afresh()
        nodes = {node: wiring.parameters for node, wiring in self._settings.wirings.items()}
        self._decoder = Decoder(self._settings.dialect, nodes)
        return Session(nodes, self._settings.timing, line.now())

    def _send(self, line: OpenLine, packets: list[Packet]) -> None:
        if packets:
            line.make_ready()
            line.send(b"".join(map(self._settings.dialect.encode, packets)))

    def _tell_of(self, dead: set[int]) -> None:
        for node in sorted(dead - self._dead):
            log.warning("%s: node %d is not heard", self._settings.name, node)
        self._dead = dead

    def _reconfigured(self, now: Microseconds) -> None:
        """A push that changes only rules leaves no gap."""
        before = self._sampling.described
        self._put(self._sampling.reconfigure(self._settings, now))
        if self._sampling.described != before:
            self._put(self._recorder.interrupted(now))
            self._session = None
