"""A half-duplex radio channel: slow, and it loses frames."""

import threading
import time
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from pitlamp_edge.protocols.modbus.crc import remainder
from pitlamp_edge.protocols.modbus.messages import Request, parse_request
from pitlamp_edge.simulators.virtual_line import VirtualLine

_BITS_A_BYTE = 11
_SILENCE_BYTES = 3.5
_SHORTEST_REQUEST = 8


class Channel(NamedTuple):
    answer: Callable[[Request, float], bytes]
    random: Random
    baud: int = 9600
    repeaters: int = 1
    loss: float = 0
    """The share of transactions that lose their request or their reply."""

    @property
    def byte_seconds(self) -> float:
        return _BITS_A_BYTE / self.baud

    def carry(self, frame: bytes, now: float) -> tuple[float, bytes]:
        """The reply, and when its last byte reaches the master."""
        is_lost, is_the_request = (self.random.random() < share for share in (self.loss, 0.5))
        if remainder(frame) or (is_lost and is_the_request):
            return now, b""
        reply = self.answer(parse_request(frame), now)
        hops = 1 + self.repeaters
        # Each hop of both frames has a silence after it. The master keeps the last one itself.
        length = hops * (len(frame) + len(reply) + 2 * _SILENCE_BYTES) - _SILENCE_BYTES
        return now + length * self.byte_seconds, b"" if is_lost else reply


def serve(channel: Channel, line: VirtualLine, stop: threading.Event) -> None:
    """In real time, for a master at the line's other end."""
    began, heard = time.monotonic(), b""
    while not stop.is_set():
        data = line.receive(0.1)
        heard = heard + data if data else b""
        if len(heard) < _SHORTEST_REQUEST or remainder(heard):
            continue
        due, reply = channel.carry(heard, time.monotonic() - began)
        heard = b""
        for at in range(0, len(reply), 16):  # as a USB adapter hands them on
            to_come = max(0, len(reply) - at - 16) * channel.byte_seconds
            stop.wait(began + due - to_come - time.monotonic())
            line.send(reply[at : at + 16], stop)
