"""Hands each link's bytes to the sniffer for its framing."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import Chunks, Framing, Link
from pitlamp_edge.protocols.modbus.ascii import AsciiSniffer
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.protocols.modbus.sniffer import DEFAULT_REPLY_TIMEOUT, Sniffer
from pitlamp_edge.protocols.modbus.tcp import TcpSniffer

_SERIAL_SNIFFERS = {Framing.RTU: Sniffer, Framing.ASCII: AsciiSniffer}
_MOST_LINES = 1000


class Decoder:
    def __init__(self, reply_timeout: Microseconds = DEFAULT_REPLY_TIMEOUT) -> None:
        self._reply_timeout = reply_timeout
        self._lines: dict[Link, Sniffer] = {}
        self._network = TcpSniffer()

    def feed(self, chunks: Chunks) -> list[Event]:
        if not any(link.framing in _SERIAL_SNIFFERS for link in set(map(itemgetter(0), chunks))):
            return self._network.feed(chunks)

        events = []
        for link, run in groupby(chunks, itemgetter(0)):
            if link.framing in _SERIAL_SNIFFERS:
                events += self._feed_line(link, list(run))
            else:
                events += self._network.feed(list(run))
        return events

    def idle(self, now: Microseconds) -> list[Event]:
        return [event for sniffer in self._lines.values() for event in sniffer.idle(now)]

    def finish(self) -> list[Event]:
        events = [event for sniffer in self._lines.values() for event in sniffer.finish()]
        return events + self._network.finish()

    def _feed_line(self, link: Link, chunks: Chunks) -> list[Event]:
        events = []
        if link not in self._lines:
            if len(self._lines) >= _MOST_LINES:
                events += self._lines.pop(next(iter(self._lines))).finish()
            self._lines[link] = _SERIAL_SNIFFERS[link.framing](self._reply_timeout, link)
        sniffer = self._lines[link]

        _, pieces, times = zip(*chunks, strict=True)
        start = 0
        breaks = [at for at, piece in enumerate(pieces) if not piece] if b"" in pieces else []
        for end in breaks:
            events += sniffer.feed_many(pieces[start:end], times[start:end]) + sniffer.finish()
            start = end + 1
        return events + sniffer.feed_many(pieces[start:], times[start:])


def decode(
    batches: Iterable[Chunks], now: Callable[[], Microseconds] | None = None
) -> Iterator[list[Event]]:
    """`now` is a live stream's clock."""
    decoder = Decoder()
    for chunks in batches:
        yield decoder.idle(now()) if now and not chunks else decoder.feed(chunks)
    yield decoder.finish()
