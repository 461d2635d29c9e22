"""The samples that a period would have given, had today's profiles been there."""

from collections.abc import Iterator
from itertools import groupby

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.captures.capture import Capture
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.protocols.links import Chunks
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.sources.modbus.freshness import longest_memory
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.timeline import Timeline

_AFTERMATH: Microseconds = 2 * SECOND
"""Live samples are stamped a little after the bytes that they come from."""


class _Stretch:
    """Traffic without a break."""

    def __init__(self, settings: BusSettings, timeline: Timeline, start: Microseconds) -> None:
        self.start = self.last = start
        self._decoder = Decoder(round(settings.reply_timeout * SECOND))
        self._sampling = Sampling(settings, timeline)

    def feed(self, chunks: Chunks) -> list[Sample]:
        self.last = max(self.last, chunks[-1][2] or 0)
        return self._samples(self._decoder.feed(chunks))

    def follow_on(self, lead_in: "_Stretch") -> None:
        lead_in.finish(is_broken=False)
        self._sampling.recorder.take_proofs_from(lead_in._sampling.recorder)

    def finish(self, *, is_broken: bool) -> list[Sample]:
        samples = self._samples(self._decoder.finish())
        return samples + self._sampling.recorder.interrupted(self.last) if is_broken else samples

    def _samples(self, events: list[Event]) -> list[Sample]:
        return [
            s for event in events for s in self._sampling.afterwards(event, event.time or self.last)
        ]


class DecodingAgain:
    def __init__(self, settings: BusSettings, span: Span) -> None:
        self._settings = settings
        self._span = span
        self._timeline = Timeline()
        self._stretch: _Stretch | None = None
        memory = longest_memory(point for asset in settings.assets for point in asset.points)
        self.needed = Span(max(span.start - memory, ALL_TIME.start), span.end)
        """With a lead-in, which shows what values were fresh as the span began."""
        self._lead_in: _Stretch | None = None
        self.periods: list[tuple[Microseconds, Microseconds]] = []
        """What the archive covers. History outside of these is left alone."""

    def samples_in(self, archive: Capture) -> Iterator[Sample]:
        for sample in self._all_samples(archive):
            # When the port itself was open is not in the archive, and stays as it was recorded.
            if sample.asset != self._settings.name and sample.time < self._span.end:
                yield sample

    def _all_samples(self, archive: Capture) -> Iterator[Sample]:
        start, end = self._span
        for batch in archive.batches:
            self._lead_up([c for c in batch if c[2] and self.needed.start <= c[2] < start])
            inside = (chunk for chunk in batch if chunk[2] is None or start <= chunk[2] < end)
            for has_bytes, run in groupby(inside, lambda chunk: bool(chunk[1])):
                yield from self._feed(list(run)) if has_bytes else self._close(is_broken=True)
        yield from self._close(is_broken=False)

    def _lead_up(self, chunks: Chunks) -> None:
        for has_bytes, run in groupby(chunks, lambda chunk: bool(chunk[1])):
            if has_bytes:
                self._lead_in = self._lead_in or _Stretch(self._settings, Timeline(), 0)
                self._lead_in.feed(list(run))
            else:
                self._lead_in = None

    def _feed(self, chunks: Chunks) -> list[Sample]:
        self._stretch = self._stretch or _Stretch(self._settings, self._timeline, chunks[0][2] or 0)
        if self._lead_in:
            self._stretch.follow_on(self._lead_in)
            self._lead_in = None
        return self._stretch.feed(chunks)

    def _close(self, *, is_broken: bool) -> list[Sample]:
        stretch, self._stretch, self._lead_in = self._stretch, None, None
        if stretch is None:
            return []
        samples = stretch.finish(is_broken=is_broken)
        start, end = (
            stretch.start,
            min(self._timeline.stamp(stretch.last) + _AFTERMATH, self._span.end),
        )
        while self.periods and self.periods[-1][1] >= start:
            start = min(start, self.periods.pop()[0])
        self.periods.append((start, end))
        return samples
