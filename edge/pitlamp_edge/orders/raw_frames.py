"""Sends the segments that overlap a period, as they were signed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp.orders import MOST_RAW_BYTES, MOST_SEGMENTS, Loss, LossReason, RawSegments, SentSegment
from pitlamp.times import Microseconds
from pitlamp_edge.archive import segments
from pitlamp_edge.archive.envelope import DamagedError, Envelope, read_front
from pitlamp_edge.archive.segments import MANIFEST, Header, Manifest
from pitlamp_edge.captures.dating import Span

PART_BYTES = 2**19
"""Small enough to cross a slow uplink before a request times out."""


class RawFrameSender:
    def __init__(self, folder: Path, span: Span, send_part: Callable[[int, bytes], None]) -> None:
        self._folder = folder
        self._span = span
        self._send_part = send_part
        self._losses: list[Loss] = []
        self._unsent = bytearray()
        self._parts = 0

    def send(self, source: str, seal: Callable[[], bool]) -> RawSegments:
        """`seal` closes the open segment, and says whether it could."""
        newest = self._newest_time()
        if newest < self._span.end and not seal():
            self._lose(self._newest_time() + 1, self._span.end, "not_sealed")

        wanted = list(self._overlapping())
        size = sum(_size_of(path) for path, _ in wanted)
        if len(wanted) > MOST_SEGMENTS or size > MOST_RAW_BYTES:
            raise PitlampError(
                f"the period has {size:,} bytes of raw frames in {len(wanted):,} segments, "
                "which is too much for one job; choose a shorter one"
            )
        sent = [segment for each in wanted if (segment := self._send_segment(*each))]
        self._send_parts(at_least=1)
        return RawSegments(source=source, segments=sent, losses=self._losses, parts=self._parts)

    def _newest_time(self) -> Microseconds:
        for path in reversed(segments.numbered_files(self._folder).values()):
            with suppress(DamagedError):
                return segments.read_header(path).header.last_time or 0
        return 0

    def _manifest(self) -> Manifest:
        try:
            return read_front(self._folder / MANIFEST, Manifest).header
        except DamagedError:
            return Manifest(archive="")

    def _overlapping(self) -> Iterator[tuple[Path, Envelope[Header]]]:
        """Notes the losses on the way. A segment without a header is dated by its neighbours."""
        manifest, last_number, last_time = self._manifest(), 0, -1
        for number, path in segments.numbered_files(self._folder).items():
            try:
                envelope = segments.read_header(path)
            except DamagedError:
                continue
            header = envelope.header
            if header.number != number or header.first_time is None or header.last_time is None:
                continue
            if number > last_number + 1:
                reason: LossReason = "given_up" if number <= manifest.first else "damaged"
                self._lose(last_time + 1, header.first_time, reason)
            last_number, last_time = number, header.last_time
            if manifest.is_emptied(number):
                self._lose(header.first_time, header.last_time + 1, "given_up")
            elif header.overlaps(self._span):
                yield path, envelope
        if last_number < manifest.last:
            self._lose(last_time + 1, self._span.end, "damaged")

    def _send_segment(self, path: Path, envelope: Envelope[Header]) -> SentSegment | None:
        header = envelope.header
        first_time, last_time = header.first_time or 0, header.last_time or 0
        try:
            body = segments.read_body(path, envelope)
            segments.check_body(body, header)
            if not envelope.is_authentic:
                raise DamagedError("its signature does not fit its header")
        except DamagedError:
            manifest = self._manifest()  # room may have been made since the job began
            is_given_up = header.number < manifest.first or manifest.is_emptied(header.number)
            self._lose(first_time, last_time + 1, "given_up" if is_given_up else "damaged")
            return None

        self._unsent += envelope.front + body
        self._send_parts(at_least=PART_BYTES)
        return SentSegment(
            archive=header.archive,
            number=header.number,
            size=len(envelope.front) + len(body),
            first_time=first_time,
            last_time=last_time,
        )

    def _send_parts(self, at_least: int) -> None:
        while len(self._unsent) >= at_least:
            self._send_part(self._parts, bytes(self._unsent[:PART_BYTES]))
            del self._unsent[:PART_BYTES]
            self._parts += 1

    def _lose(self, start: Microseconds, end: Microseconds, reason: LossReason) -> None:
        start, end = max(start, self._span.start), min(end, self._span.end)
        if start < end:
            self._losses.append(Loss(start=start, end=end, reason=reason))


def _size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
