"""A wireless drive logger: the gateway, its nodes, and the lossy air between them."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, TypeAlias

from pitlamp_edge.protocols.drive_logger.decoder import Decoder
from pitlamp_edge.protocols.drive_logger.packets import (
    ACKNOWLEDGED,
    ALL_NODES,
    Command,
    Configuration,
    Counters,
    Data,
    Dialect,
    Mode,
    Packet,
    Parameter,
    Signal,
)
from pitlamp_edge.simulators.virtual_line import VirtualLine

Converter: TypeAlias = Callable[[Parameter, float], int]
"""A parameter's value at a time in seconds."""

_AFTER_BROADCAST, _FIRST_WAIT, _SECOND_WAIT, _ANSWER = 0.1, 0.05, 0.04, 0.01
_SHORTEST_INTERVAL = 0.2


class Air(NamedTuple):
    random: Random
    loss: float = 0
    """The chance that one try fails, whatever became of the last."""
    resends: bool = True

    def ask(self, *, is_there: bool) -> tuple[bool, float]:
        """Whether an answer came, and after how long."""
        waited = 0.0
        for wait in (_FIRST_WAIT, _SECOND_WAIT)[: 1 + self.resends]:
            if self.random.random() >= self.loss and is_there:
                return True, waited + _ANSWER
            waited += wait
        return False, waited


@dataclass
class _Job:
    configuration: Configuration
    mode: Mode = Mode.STOPPED
    last: tuple[int, ...] | None = None
    lost: int = 0
    requests: int = 0


class Gateway:
    """It has no clock: times are seconds since it was made."""

    def __init__(
        self,
        converters: Mapping[int, Converter],
        air: Air,
        dialect: Dialect = Dialect(),  # noqa: B008
        *,
        has_counters: bool = True,
    ) -> None:
        self.switched_off: set[int] = set()
        self._converters, self.air, self._dialect = converters, air, dialect
        self._has_counters = has_counters
        self.restart(0)

    def restart(self, now: float) -> None:
        """It forgets everything, and says nothing of it."""
        self._decoder = Decoder(self._dialect)
        self._jobs: dict[int, _Job] = {}
        self._outbox: list[tuple[float, Packet]] = []
        self._booted_at = self._next_round = now

    @property
    def is_logging(self) -> bool:
        return any(job.mode for job in self._jobs.values())

    def exchange(self, heard: bytes, now: float) -> bytes:
        """Takes what the PC has sent, and gives what is due to go to it."""
        for packet in self._decoder.feed(heard) if heard else self._decoder.idle():
            nodes = list(self._converters) if packet.node == ALL_NODES else [packet.node]
            for node in nodes:
                self._obey(packet, node, now)
        if now >= self._next_round:
            self._round(now)
        due = sorted((each for each in self._outbox if each[0] <= now), key=lambda each: each[0])
        self._outbox = [each for each in self._outbox if each[0] > now]
        return b"".join(self._dialect.encode(packet) for _, packet in due)

    def _obey(self, packet: Packet, node: int, now: float) -> None:
        job = self._jobs.get(node)
        if isinstance(packet, Data):
            return
        if isinstance(packet, Configuration):
            if self._relay(node, Command.CONFIGURE, now):
                self._jobs.setdefault(node, _Job(packet)).configuration = packet
        elif packet.command is Command.CHECK:
            self._relay(node, Command.CHECK, now)
        elif job and packet.command is Command.READ:
            job.last = None
        elif job and packet.data != ACKNOWLEDGED:  # the rounds are the gateway's own affair
            job.mode = Mode(packet.data[0])
            self._outbox.append((now, Signal(node, packet.command, ACKNOWLEDGED)))

    def _relay(self, node: int, command: Command, now: float) -> bool:
        is_answered, seconds = self._ask(node)
        if is_answered:
            self._outbox.append((now + seconds, Signal(node, command, ACKNOWLEDGED)))
        return is_answered

    def _round(self, now: float) -> None:
        running = {node: job for node, job in self._jobs.items() if job.mode}
        if not running:
            return
        reached = now + _AFTER_BROADCAST
        for node, job in running.items():
            is_answered, seconds = self._ask(node)
            reached += seconds
            job.requests, job.lost = job.requests + 1, job.lost + (not is_answered)
            if is_answered and (data := self._news(node, job, now)):
                self._outbox.append((reached, data))
        interval = min(job.configuration.milliseconds for job in running.values()) / 1000
        self._next_round = max(now + max(interval, _SHORTEST_INTERVAL), reached)

    def _news(self, node: int, job: _Job, now: float) -> Data | None:
        parameters = job.configuration.parameters
        values = tuple(self._converters[node](each, now) % 2**32 for each in parameters)
        if job.mode is Mode.CHANGES and values == job.last:
            return None
        job.last = values
        counters = Counters(job.lost % 2**16, job.requests % 2**32) if self._has_counters else None
        milliseconds = round(1000 * (now - self._booted_at)) % 2**32
        return Data(node, parameters, values, milliseconds, counters)

    def _ask(self, node: int) -> tuple[bool, float]:
        return self.air.ask(is_there=node in self._converters and node not in self.switched_off)


def serve(gateway: Gateway, line: VirtualLine, stop: threading.Event) -> None:
    """In real time, for an edge at the line's other end."""
    began = time.monotonic()
    while not stop.is_set():
        heard = line.receive(_ANSWER if gateway.is_logging else 0.05)
        line.send(gateway.exchange(heard, time.monotonic() - began), stop)
