"""Why bytes that were meant to be Modbus are not."""

import re

from pitlamp_edge.protocols.modbus.crc import remainder

_READ_REQUEST = re.compile(rb"(?=([\x01-\xf7][\x01-\x04]..\x00[\x01-\x7d]..))", re.DOTALL)
_TCP_READ_REQUEST = re.compile(rb"\0\0\0\x06.[\x01-\x04]", re.DOTALL)


def why_no_modbus(data: bytes) -> str:
    sample = data[:4096]
    if not sample:
        return "it is empty"
    if not sample.translate(None, b"\0\xff"):
        return "it holds only 00 and FF, as from an unconnected line or a far too high baud rate"
    if _TCP_READ_REQUEST.search(sample):
        return "it looks like Modbus/TCP without its packets; record that as a pcap"

    requests = _READ_REQUEST.findall(sample)
    if any(remainder(frame[:6] + frame[:5:-1]) == 0 for frame in requests):
        return "its frames have their two CRC bytes the wrong way round"
    if len(requests) > len(sample) / 300:
        return "its frames have no valid CRC; the logger may drop it, or the port be set to 7 bits"
    return "the baud rate or parity may be wrong, A and B swapped, or the protocol another"
