"""The newest events of all listeners. While it is shut, it keeps nothing."""

import threading
from collections import deque
from typing import NamedTuple

from pitlamp.orders import MOST_LIVE_EXCHANGES
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.modbus.messages import Event


class Heard(NamedTuple):
    source: str
    time: Microseconds
    event: Event


class Window:
    def __init__(self) -> None:
        self.is_open = False
        self._newest: deque[Heard] = deque(maxlen=MOST_LIVE_EXCHANGES)
        self._count = 0
        self._lock = threading.Lock()  # never held over I/O or formatting

    def put(self, source: str, events: list[Event], now: Microseconds) -> None:
        if self.is_open and events:
            kept = events[-MOST_LIVE_EXCHANGES:]
            with self._lock:
                self._newest.extend(Heard(source, event.time or now, event) for event in kept)
                self._count += len(events)

    def take(self) -> tuple[list[Heard], int]:
        """What has come since the last time, and how many more had no room."""
        with self._lock:
            heard, count, self._count = list(self._newest), self._count, 0
            self._newest.clear()
        return heard, count - len(heard)

    def open(self) -> None:
        self.take()  # what an earlier watch left is not live
        self.is_open = True

    def shut(self) -> None:
        self.is_open = False
