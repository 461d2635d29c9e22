"""Decodes a stretch so that each transaction comes out once, across its ends and across restarts.

A transaction belongs to the frame in which its request begins. Its reply may lie past the end.
Replies are paired by the tap's clock, which never jumps; events come out with UTC.
"""

from typing import NamedTuple

from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import Link
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event, Transaction
from pitlamp_edge.protocols.tap_link import Frame
from pitlamp_edge.sources.bus_tap.progress import StretchProgress

_LONGEST_TRANSACTION = 1100
"""In bytes, as ASCII; and so also in frames."""


class _Place(NamedTuple):
    sequence: int
    utc: Microseconds | None


class ResumingDecoder:
    def __init__(self, progress: StretchProgress, reply_timeout: Microseconds) -> None:
        self.is_past_the_end = False
        self._progress = progress
        self._decoder = Decoder(reply_timeout)
        self._places: dict[int | None, _Place] = {}
        """By the tap's time, which is all that an event tells of its frame."""
        self._to_skip = progress.replay_skips
        self._bytes_past_the_end = 0

    def feed(self, link: Link, frame: Frame, utc: Microseconds) -> list[Event]:
        self._places[frame.time] = _Place(frame.sequence, utc)
        if len(self._places) > _LONGEST_TRANSACTION:
            self.skip_to(self._places.pop(next(iter(self._places))).sequence)
        if not self._owns(frame.sequence):
            self._bytes_past_the_end += len(frame.data)
            self.is_past_the_end |= self._bytes_past_the_end > _LONGEST_TRANSACTION
        return self._own(self._decoder.feed([(link, frame.data, frame.time)]))

    def idle(self, tap_time: int) -> list[Event]:
        return self._own(self._decoder.idle(tap_time))

    def finish(self) -> list[Event]:
        return self._own(self._decoder.finish())

    def skip_to(self, sequence: int) -> None:
        if sequence > self._progress.replay_from:
            self._progress.replay_from = sequence
            self._progress.replay_skips = self._to_skip = 0

    def _owns(self, sequence: int) -> bool:
        return self._progress.end is None or sequence < self._progress.end

    def _own(self, events: list[Event]) -> list[Event]:
        return [self._dated(event) for event in events if self._is_its_own(event)]

    def _place_at(self, tap_time: int | None) -> _Place:
        return self._places.get(tap_time) or _Place(self._progress.replay_from, None)

    def _dated(self, event: Event) -> Event:
        if isinstance(event, Transaction):
            event = event._replace(reply_time=self._place_at(event.reply_time).utc)
        return event._replace(time=self._place_at(event.time).utc)

    def _is_its_own(self, event: Event) -> bool:
        sequence = self._place_at(event.time).sequence
        if not isinstance(event, Transaction):
            return self._owns(sequence) and not self._to_skip
        if not self._owns(sequence):
            self.is_past_the_end = True
            return False
        self.skip_to(sequence)
        if self._to_skip:
            self._to_skip -= 1
            return False
        self._progress.replay_skips += 1
        return True
