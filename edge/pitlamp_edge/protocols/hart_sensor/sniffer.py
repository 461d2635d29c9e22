"""Follows the link, of which it may hear either wire or both."""

from typing import NamedTuple

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.hart_sensor.frames import Frame, FrameReader
from pitlamp_edge.protocols.links import Chunks

_REPEAT_WITHIN: Microseconds = 3 * SECOND // 4
"""The radio waits 250 ms. This allows for a repeat that was damaged, and for a slow adapter."""


class Heard(NamedTuple):
    frame: Frame
    time: Microseconds | None
    is_repeat: bool
    """The request before it once more. Only that shows a missing reply on the radio's wire."""


class Sniffer:
    def __init__(self) -> None:
        self._reader = FrameReader()
        self._last: Heard | None = None

    @property
    def noise_bytes(self) -> int:
        return self._reader.noise_bytes

    def feed(self, chunks: Chunks) -> list[Heard]:
        heard = []
        for _, data, time in chunks:
            if not data:
                self.finish()
            for frame in self._reader.feed(data):
                self._last = Heard(frame, time, self._is_repeat(frame, time))
                heard.append(self._last)
        return heard

    def finish(self) -> None:
        self._reader.finish()
        self._last = None

    def _is_repeat(self, frame: Frame, time: Microseconds | None) -> bool:
        last = self._last
        if frame.is_reply or last is None or last.frame != frame:
            return False
        return time is None or last.time is None or time - last.time < _REPEAT_WITHIN
