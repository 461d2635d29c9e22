"""One direction of a TCP connection, put back in order."""

from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import Chunk, Framing, Link

_WRAP = 2**32
_MOST_EARLY_SEGMENTS = 256
_FARTHEST_STEP = 2**24
"""A sequence number further off than this belongs to a new connection whose SYN was missed."""


def _distance(start: int, end: int) -> int:
    return (end - start + _WRAP // 2) % _WRAP - _WRAP // 2


class Stream:
    __slots__ = ("_expected", "early", "is_from_client", "link", "opposite")

    opposite: "Stream"

    def __init__(self) -> None:
        self.link: Link | None = None
        """Set once the connection is known to carry Modbus."""
        self.is_from_client: bool | None = None
        self.early: dict[int, tuple[bytes, Microseconds | None]] = {}
        """Segments that wait for one before them."""
        self._expected: int | None = None

    def begin(self, sequence: int, time: Microseconds | None, chunks: list[Chunk]) -> None:
        self.skip_holes(None, chunks)
        if self.link:
            chunks.append((self.link, b"", time))
        self._expected = sequence % _WRAP

    def add(
        self, sequence: int, payload: bytes, time: Microseconds | None, chunks: list[Chunk]
    ) -> None:
        assert self.link is not None
        if self._expected is None:
            self._expected = sequence
        if sequence != self._expected:
            ahead = _distance(self._expected, sequence)
            if abs(ahead) > _FARTHEST_STEP:
                self.begin(sequence, time, chunks)
            elif ahead > 0:
                self._hold(sequence, payload, time, chunks)
                return
            else:  # sent again, wholly or in part
                sequence, payload = self._expected, payload[-ahead:]

        if payload:
            chunks.append((self.link, payload, time))
            self._expected = (sequence + len(payload)) % _WRAP
        if self.early:
            self._release(chunks)

    def acknowledge(self, sequence: int, time: Microseconds | None, chunks: list[Chunk]) -> None:
        if self.early:
            self.skip_holes(sequence, chunks)
        elif sequence != self._expected and self._expected is not None and self.link:
            # A FIN counts as one byte.
            has_missed_some = 1 < _distance(self._expected, sequence) < _FARTHEST_STEP
            if has_missed_some and self.link.framing is Framing.TCP_REQUESTS:
                chunks.append((self.link, b"", time))

    def skip_holes(self, acknowledged: int | None, chunks: list[Chunk]) -> None:
        """What the peer has acknowledged will not be sent again: the capture has missed it."""
        while self.early and self.link and self._expected is not None:
            expected = self._expected
            sequence = min(self.early, key=lambda start: _distance(expected, start))
            if acknowledged is not None and _distance(sequence, acknowledged) < 0:
                return
            chunks.append((self.link, b"", self.early[sequence][1]))
            self._expected = sequence
            self._release(chunks)

    def _hold(
        self, sequence: int, payload: bytes, time: Microseconds | None, chunks: list[Chunk]
    ) -> None:
        if len(payload) > len(self.early.get(sequence, (b"",))[0]):
            self.early[sequence] = payload, time
        if len(self.early) > _MOST_EARLY_SEGMENTS:
            self.skip_holes(None, chunks)

    def _release(self, chunks: list[Chunk]) -> None:
        assert self.link is not None and self._expected is not None
        expected = self._expected
        for sequence in sorted(self.early, key=lambda start: _distance(expected, start)):
            behind = _distance(sequence, self._expected)
            if behind < 0:
                return
            payload, time = self.early.pop(sequence)
            if new := payload[behind:]:
                chunks.append((self.link, new, time))
                self._expected = (self._expected + len(new)) % _WRAP
