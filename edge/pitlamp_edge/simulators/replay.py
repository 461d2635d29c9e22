"""Any capture as the bytes of one RTU line."""

from collections.abc import Iterator

from pitlamp_edge.captures.capture import Hints
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.protocols.links import SERIAL_LINE, Chunks
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event, Transaction

_BREAK = b"?" * 8
"""A wire cannot show that bytes are missing, but nothing pairs across this much noise."""


def as_on_a_serial_line(name: str) -> Iterator[bytes]:
    """The first RTU line's bytes as they are; transactions from ASCII and TCP as RTU frames."""
    capture = open_capture(name, Hints())
    decoder, summary = Decoder(), Summary(name, capture, shows_progress=False)

    def translated(events: list[Event]) -> bytes:
        summary.count(events)
        foreign = (e for e in events if isinstance(e, Transaction) and e.link != SERIAL_LINE)
        return b"".join(
            each.request.frame + (each.reply and with_crc(each.reply)) for each in foreign
        )

    for chunks in capture.batches:
        yield _of_the_line(chunks) + translated(decoder.feed(chunks))
    yield translated(decoder.finish())
    summary.conclude()


def _of_the_line(chunks: Chunks) -> bytes:
    return b"".join(data or _BREAK for link, data, _ in chunks if link == SERIAL_LINE)
