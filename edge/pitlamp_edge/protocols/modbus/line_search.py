"""Finds a line's baud rate and parity by listening with each in turn."""

from collections.abc import Sequence
from itertools import cycle
from typing import Generic, TypeVar

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import Chunk, Chunks, Framing, Link
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Transaction

_Setting = TypeVar("_Setting")

_ENOUGH_TO_ACCEPT = 48
"""With a wrong parity, one byte in two is spoilt, so this many cannot all get through."""
_ENOUGH_TO_REJECT = 600
_PATIENCE: Microseconds = 2 * SECOND
_BYTES_BETWEEN_CHECKS = 4096


class LineSearch(Generic[_Setting]):
    """A silent line keeps the setting as it is. One that turns to noise starts the search again."""

    def __init__(self, settings: Sequence[_Setting], link: Link) -> None:
        self._untried = cycle(settings)
        self._link = link
        self._heard: list[Chunk] = []
        self._size = 0
        self.setting = next(self._untried)
        self.is_found = False

    def hear(self, chunks: Chunks, now: Microseconds) -> list[Chunk]:
        """Gives the chunks that were heard with the right setting, once that is known."""
        self._heard += chunks
        self._size += sum(len(data) for _, data, _ in chunks)
        if self.is_found:
            return self._keep_watch(chunks, now)
        if not self._heard:
            return []

        in_frames = self._bytes_in_frames()
        if in_frames >= max(_ENOUGH_TO_ACCEPT, 0.6 * self._size):
            self.is_found = True
            return self._forget()

        # A slow master's few good frames earn it more time.
        is_overdue = now - (self._heard[0][2] or 0) > _PATIENCE and 2 * in_frames < self._size
        if self._size >= _ENOUGH_TO_REJECT or is_overdue:
            self._forget()
            self.setting = next(self._untried)
        return []

    def _keep_watch(self, chunks: Chunks, now: Microseconds) -> list[Chunk]:
        if self._size >= _BYTES_BETWEEN_CHECKS:
            self.is_found = self._bytes_in_frames() >= _ENOUGH_TO_ACCEPT
            self._forget()
        return [*chunks] if self.is_found else [*chunks, (self._link, b"", now)]

    def _bytes_in_frames(self) -> int:
        events = (event for events in decode([self._heard]) for event in events)
        size = sum(event.size for event in events if isinstance(event, Transaction))
        return size * (2 if self._link.framing is Framing.ASCII else 1)

    def _forget(self) -> list[Chunk]:
        heard, self._heard, self._size = self._heard, [], 0
        return heard
