"""The bytes of a serial line, as they came."""

import re

from pitlamp.errors import PitlampError
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.formats.causes import why_no_modbus
from pitlamp_edge.captures.formats.worth import protocol_of
from pitlamp_edge.captures.inputs import Input
from pitlamp_edge.protocols.links import Framing, Link
from pitlamp_edge.protocols.modbus import ascii as modbus_ascii

_PACKAGES = {
    b"PK\x03\x04": "a ZIP file or a spreadsheet: unpack it, or save it as text",
    b"7z\xbc\xaf\x27\x1c": "a 7z file: unpack it first",
    b"Rar!": "a RAR file: unpack it first",
    b"%PDF": "a PDF document, not a capture",
    b"SQLite format": "an SQLite database, not a capture",
}


def framing_of(sample: bytes) -> Framing:
    seven_bits = sample[:16384].translate(modbus_ascii.SEVEN_BITS)
    frames = list(filter(modbus_ascii.to_rtu, modbus_ascii.FRAME.findall(seven_bits)))
    is_ascii = frames and 4 * sum(map(len, frames)) > len(re.sub(rb"\s", b"", seven_bits))
    return Framing.ASCII if is_ascii else Framing.RTU


def read(source: Input) -> Capture:
    for magic, what in _PACKAGES.items():
        if source.head.startswith(magic):
            raise PitlampError(f"this is {what}")

    link = Link(framing_of(source.head))
    kind = "raw bytes" if link.framing is Framing.RTU else "Modbus ASCII"
    batches = ([(link, block, None)] for block in source.blocks)
    cause, protocol = why_no_modbus(source.head), protocol_of([(link, source.head, None)])
    return Capture(kind, Clock.NONE, batches, if_empty=cause, protocol=protocol)
