"""Checks a bundle's segments against the edge's keys, each other, and the centre's heads."""

import io
from collections.abc import Iterator
from zipfile import ZipFile

from pitlamp.evidence import bundle
from pitlamp.evidence.bundle import EdgeRecord
from pitlamp.orders import SentSegment
from pitlamp_edge.archive import segments
from pitlamp_edge.archive.envelope import DamagedError, Envelope, front_of
from pitlamp_edge.archive.segments import Header
from pitlamp_edge.evidence.container import content_of


class SegmentChecks:
    def __init__(self, record: EdgeRecord) -> None:
        self._record = record
        self._heads: dict[tuple[str, int], set[str]] = {}
        for head in record.heads:
            self._heads.setdefault((head.archive, head.number), set()).add(head.hash)
        self.sound: dict[int, Envelope[Header]] = {}

    def problems(self, container: ZipFile, readable: set[str]) -> Iterator[str]:
        delivery = self._record.delivery
        sent = {bundle.segment_name(s.number): s for s in (delivery.segments if delivery else [])}
        present = set(filter(bundle.is_segment, container.namelist()))
        yield from (f"{name} is missing" for name in sorted(sent.keys() - present))
        yield from (f"{name} is not among those sent" for name in sorted(present - sent.keys()))

        for name in sorted(sent.keys() & readable):
            try:
                content = content_of(container, name)
                self.sound[sent[name].number] = self._checked(content, sent[name])
            except DamagedError as error:
                yield f"{name} is not as the edge signed it: {error}"

        for number, envelope in self.sound.items():
            name, after = bundle.segment_name(number), self.sound.get(number + 1)
            if after and after.header.previous != envelope.hash:
                yield f"{name} is not the one that the next segment names"
            if self._heads_for(envelope) - {envelope.hash}:
                yield f"{name} differs from a head that the centre received for it"

    def anchored(self) -> int:
        """How many segments a head fixes: their own, or one that the chain leads to."""
        numbers: set[int] = set()
        for number in sorted(self.sound, reverse=True):
            if number + 1 in numbers or self._heads_for(self.sound[number]):
                numbers.add(number)
        return len(numbers)

    def _heads_for(self, envelope: Envelope[Header]) -> set[str]:
        return self._heads.get((envelope.header.archive, envelope.header.number), set())

    def _checked(self, content: bytes, sent: SentSegment) -> Envelope[Header]:
        envelope = front_of(io.BytesIO(content), Header)
        header = envelope.header
        if not envelope.is_authentic:
            raise DamagedError("its signature does not fit its header")
        if header.signer not in (key.thumbprint for key in self._record.keys):
            raise DamagedError(f"its key, {header.signer}, is none of this edge's")
        segments.check_body(content[len(envelope.front) :], header)
        found = header.archive, header.number, header.first_time, header.last_time
        if found != (sent.archive, sent.number, sent.first_time, sent.last_time):
            raise DamagedError(f"its place or its times are not those in {bundle.EDGE}")
        return envelope
