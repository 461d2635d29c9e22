"""Keeps a gateway's nodes logging, and knows which of them are alive. It has no clock or port.

A gateway does not say that it has restarted. So there is one remedy for every silence: check the
node, configure it and start it. Where silence is normal, the answers are also its sign of life.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pitlamp_edge.protocols.drive_logger.packets import (
    ACKNOWLEDGED,
    ALL_NODES,
    MOST_NODES,
    Command,
    Configuration,
    Data,
    Mode,
    Packet,
    Parameter,
    Signal,
    padded,
)

STOP_ALL = Signal(ALL_NODES, Command.STOP, bytes([Mode.STOPPED]))

_SLOWEST_ROUND = 0.1 + MOST_NODES * (0.05 + 0.04)
_SET_UP = (Command.CHECK, Command.CONFIGURE, Command.START)


class Timing(NamedTuple):
    mode: Mode
    interval: float
    check_every: float
    reply_timeout: float
    offline_after: int

    @property
    def longest_silence(self) -> float:
        if self.mode is Mode.CHANGES:
            return self.check_every
        return self.offline_after * max(self.interval, _SLOWEST_ROUND)


@dataclass
class _Node:
    number: int
    parameters: tuple[Parameter, ...]
    due: float
    """When it is next asked something, unless data comes first."""
    steps: list[Command] = field(default_factory=lambda: list(_SET_UP))
    unanswered: int = 0
    is_dead: bool = False


class Session:
    def __init__(
        self, nodes: Mapping[int, tuple[Parameter, ...]], timing: Timing, now: float
    ) -> None:
        self._timing = timing
        self._nodes = {number: _Node(number, wanted, now) for number, wanted in nodes.items()}
        self._asked: _Node | None = None
        self._deadline = now

    @property
    def dead(self) -> set[int]:
        return {node.number for node in self._nodes.values() if node.is_dead}

    def hear(self, packet: Packet, now: float) -> Data | None:
        """Gives it back if it has values that were asked for."""
        if isinstance(packet, Data):
            return packet if self._take(packet, now) else None
        node = self._asked
        if node and packet in self._answers_for(node):
            self._asked, node.unanswered = None, 0
            del node.steps[0]
            if not node.steps:
                node.due = now + self._timing.longest_silence
        return None

    def to_send(self, now: float) -> list[Packet]:
        """One request is under way at a time, and nodes that are alive go first."""
        if self._asked and now >= self._deadline:
            self._give_up(self._asked, now)
        due = [node for node in self._nodes.values() if node.due <= now]
        for node in due:
            if not node.steps:
                node.steps = list(_SET_UP)
                node.is_dead |= self._timing.mode is Mode.CONTINUOUS
        if self._asked or not due:
            return []
        self._asked = min(due, key=lambda node: (node.is_dead, node.due))
        self._deadline = now + self._timing.reply_timeout
        return self._requests_for(self._asked)

    def _take(self, data: Data, now: float) -> bool:
        node = self._nodes.get(data.node)
        if node is None:
            return False
        if data.parameters[: len(node.parameters)] != node.parameters:
            return False  # damaged, or configured otherwise: silence, as far as we are concerned
        node.is_dead, node.unanswered = False, 0
        if not node.steps:
            node.due = now + self._timing.longest_silence
        return True

    def _give_up(self, node: _Node, now: float) -> None:
        self._asked, node.unanswered = None, node.unanswered + 1
        node.is_dead |= node.unanswered >= self._timing.offline_after
        node.steps = list(_SET_UP)  # it may have restarted since the last step
        node.due = now + node.is_dead * self._timing.reply_timeout

    def _requests_for(self, node: _Node) -> list[Packet]:
        step, mode = node.steps[0], self._timing.mode
        if step is Command.CHECK:
            return [Signal(node.number, step)]
        if step is Command.CONFIGURE:
            milliseconds = round(1000 * self._timing.interval)
            return [Configuration(node.number, milliseconds, padded(node.parameters))]
        start = Signal(node.number, step, bytes([mode]))
        # A change that the radio lost would otherwise never be made good.
        return [start, Signal(node.number, Command.READ)] if mode is Mode.CHANGES else [start]

    def _answers_for(self, node: _Node) -> list[Packet]:
        step = node.steps[0]
        senders = [node.number, ALL_NODES] if step is Command.START else [node.number]
        return [Signal(sender, step, ACKNOWLEDGED) for sender in senders]
