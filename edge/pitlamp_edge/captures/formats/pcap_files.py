"""The packets in a pcap or pcapng file.

dpkt and its like make objects for each packet and layer, which costs more than all of our decoding.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from pitlamp.times import SECOND, Microseconds

_PCAPNG_MAGIC = b"\n\r\r\n"
_PCAPNG_BYTE_ORDERS = (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d")
_PCAP_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1),
    b"\xa1\xb2\xc3\xd4": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1000),  # nanoseconds
    b"\xa1\xb2\x3c\x4d": (">", 1000),
}

_LARGEST_RECORD = 16 * 2**20
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET, _SECTION = 1, 2, 3, 6, 0x0A0D0D0A
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14


class Interface(NamedTuple):
    number: int
    link_type: int
    ticks_a_second: int = SECOND
    offset: Microseconds = 0


Packet: TypeAlias = tuple[Interface, bytes, Microseconds | None]


class DamagedFileError(Exception):
    """Raised after every packet before the damage has been given."""


def is_pcap(head: bytes) -> bool:
    is_pcapng = head.startswith(_PCAPNG_MAGIC) and head[8:12] in _PCAPNG_BYTE_ORDERS
    return is_pcapng or head[:4] in _PCAP_MAGICS


def packets_in(head: bytes, blocks: Iterator[bytes]) -> Iterator[list[Packet]]:
    parser = _Pcapng() if head.startswith(_PCAPNG_MAGIC) else _Pcap(head[:4])
    rest, offset = b"", 0
    for block in blocks:
        data = rest + block
        packets: list[Packet] = []
        try:
            used = parser.parse(data, packets)
        except (DamagedFileError, IndexError, struct.error):
            yield packets
            raise DamagedFileError(f"the file is damaged soon after byte {offset:,}") from None
        rest, offset = data[used:], offset + used
        yield packets
    if rest:
        raise DamagedFileError("the file is cut short in the middle of a packet")


class _Pcap:
    def __init__(self, magic: bytes) -> None:
        self._order, self._divisor = _PCAP_MAGICS[magic]
        self._interface: Interface | None = None

    def parse(self, data: bytes, packets: list[Packet]) -> int:
        at, size_of_data = 0, len(data)
        if self._interface is None:
            if size_of_data < 24:
                return 0
            (link_type,) = struct.unpack_from(f"{self._order}I", data, 20)
            self._interface, at = Interface(0, link_type & 0xFFFF), 24

        interface, divisor = self._interface, self._divisor
        header = struct.Struct(f"{self._order}III").unpack_from
        while at + 16 <= size_of_data:
            seconds, fraction, size = header(data, at)
            end = at + 16 + size
            if end > size_of_data:
                if size > _LARGEST_RECORD:
                    raise DamagedFileError
                break
            packets.append((interface, data[at + 16 : end], seconds * SECOND + fraction // divisor))
            at = end
        return at


class _Pcapng:
    def __init__(self) -> None:
        self._order = "<"
        self._interfaces: list[Interface] = []

    def parse(self, data: bytes, packets: list[Packet]) -> int:
        at = 0
        while at + 12 <= len(data):
            if data.startswith(_PCAPNG_MAGIC, at):
                self._order = "<" if data[at + 8] == 0x4D else ">"
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if not 12 <= size <= _LARGEST_RECORD or size % 4:
                raise DamagedFileError
            if at + size > len(data):
                break
            if kind == _ENHANCED_PACKET:
                at = self._run_of_packets(data, at, packets)
            else:
                self._other_block(kind, data[at + 8 : at + size - 4], packets)
                at += size
        return at

    def _run_of_packets(self, data: bytes, at: int, packets: list[Packet]) -> int:
        header, interfaces = struct.Struct(f"{self._order}6I").unpack_from, self._interfaces
        first, size_of_data = at, len(data)
        while at == first or at + 32 <= size_of_data:
            kind, size, number, high, low, captured = header(data, at)
            if kind != _ENHANCED_PACKET or at + size > size_of_data:
                break
            if captured + 32 > size:
                raise DamagedFileError
            interface = interfaces[number]
            time = (high << 32 | low) * SECOND // interface[2] + interface[3]
            packets.append((interface, data[at + 28 : at + 28 + captured], time))
            at += size
        return at

    def _other_block(self, kind: int, body: bytes, packets: list[Packet]) -> None:
        if kind == _SECTION:
            self._interfaces = []
        elif kind == _INTERFACE:
            self._interfaces.append(self._interface(body))
        elif kind == _SIMPLE_PACKET:
            (size,) = struct.unpack_from(f"{self._order}I", body)
            packets.append((self._interfaces[0], body[4 : 4 + size], None))
        elif kind == _OLD_PACKET:
            number, _, high, low, size = struct.unpack_from(f"{self._order}HHIII", body)
            interface = self._interfaces[number]
            time = (high << 32 | low) * SECOND // interface.ticks_a_second + interface.offset
            packets.append((interface, body[20 : 20 + size], time))

    def _interface(self, body: bytes) -> Interface:
        interface = Interface(len(self._interfaces), struct.unpack_from(f"{self._order}H", body)[0])
        at = 8
        while at + 4 <= len(body):
            code, size = struct.unpack_from(f"{self._order}HH", body, at)
            if code == _RESOLUTION_OPTION:
                base, power = (2 if body[at + 4] & 0x80 else 10), body[at + 4] & 0x7F
                interface = interface._replace(ticks_a_second=base**power)
            elif code == _OFFSET_OPTION:
                (seconds,) = struct.unpack_from(f"{self._order}q", body, at + 4)
                interface = interface._replace(offset=seconds * SECOND)
            at += 4 + (size + 3) // 4 * 4
        return interface
