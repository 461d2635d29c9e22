"""The archive's traffic around one moment, decoded."""

from collections import deque
from collections.abc import Iterator, Sequence
from heapq import merge

from pitlamp.orders import LONGEST_DETAILS, MOST_ARCHIVED_EXCHANGES, Excerpt, Exchange, ReadFrames
from pitlamp.times import SECOND, Microseconds, from_datetime
from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.captures.capture import Capture
from pitlamp_edge.captures.dating import Span
from pitlamp_edge.captures.outputs.pcap_file import PcapFile
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.monitor.exchanges import exchange_of
from pitlamp_edge.monitor.window import Heard
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.sources.modbus.settings import BusSettings

_EACH_SIDE = MOST_ARCHIVED_EXCHANGES // 2
_MARGIN = 10 * SECOND
"""Decoded too, so that a frame cut by the period's ends does not show as a fault."""


def read_excerpt(
    config: EdgeConfig, sources: Sequence[BusSettings], task: ReadFrames, now: Microseconds
) -> tuple[Excerpt, list[Exchange], bytes]:
    """The last is the pcap."""
    moment, reach = from_datetime(task.around), task.seconds * SECOND
    span = Span(max(0, min(moment - reach, now)), max(0, min(moment + reach, now)))
    archives = [read_archive(config.archive_folder(source), span) for source in sources]
    streams = [_heard_in(*each, span) for each in zip(archives, sources, strict=True)]
    kept, left_out = nearest(merge(*streams, key=lambda heard: heard.time), moment)

    # That the newest bytes are unsigned matters to evidence, but not to diagnosis.
    notes = [n[:LONGEST_DETAILS] for a in archives for n in a.notes if "not signed yet" not in n]
    excerpt = Excerpt(start=span.start, end=span.end, left_out=left_out, notes=notes[:20])
    pcap = PcapFile()
    packets = b"".join(pcap.write_event(heard.event) for heard in kept)
    return excerpt, list(map(exchange_of, kept)), pcap.start() + packets


def nearest(stream: Iterator[Heard], moment: Microseconds) -> tuple[list[Heard], int]:
    """Those next to the moment on either side, and the number of the others."""
    before: deque[Heard] = deque(maxlen=_EACH_SIDE)
    after: list[Heard] = []
    total = 0
    for heard in stream:
        total += 1
        if heard.time < moment:
            before.append(heard)
        elif len(after) < _EACH_SIDE:
            after.append(heard)
    return [*before, *after], total - len(before) - len(after)


def _heard_in(archive: Capture, source: BusSettings, span: Span) -> Iterator[Heard]:
    for event in _events_in(archive, source, Span(span.start - _MARGIN, span.end + _MARGIN)):
        if event.time is not None and span.start <= event.time <= span.end:
            yield Heard(source.name, event.time, event)


def _events_in(archive: Capture, source: BusSettings, span: Span) -> Iterator[Event]:
    decoder = Decoder(round(source.reply_timeout * SECOND))
    for batch in archive.batches:
        if inside := [
            each for each in batch if each[2] is None or span.start <= each[2] < span.end
        ]:
            yield from decoder.feed(inside)
    yield from decoder.finish()
