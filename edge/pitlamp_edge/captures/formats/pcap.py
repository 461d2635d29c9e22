"""Packet captures: serial lines under several link types, and Modbus over IP."""

import struct
from collections.abc import Iterator

from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.formats import raw
from pitlamp_edge.captures.formats.causes import why_no_modbus
from pitlamp_edge.captures.formats.network import NETWORK_LINK_TYPES, Network
from pitlamp_edge.captures.formats.pcap_files import (
    DamagedFileError,
    Interface,
    Packet,
    packets_in,
)
from pitlamp_edge.captures.inputs import Input
from pitlamp_edge.protocols.links import Chunk, Chunks, Link

EXPORTED_PDU = 252
"""Wireshark's link type for a payload with tags, one of which names its protocol."""

_USER_LINK_TYPES = range(147, 163)
_RTAC_SERIAL = 250
_RTAC_HEADER_LENGTH = 12
_RTAC_DATA_EVENTS = (1, 2, 3, 4)
_RTAC_LOSS_EVENTS = (5, 10)


def read(source: Input) -> Capture:
    capture = Capture("a packet capture", Clock.DATED, iter(()), if_empty="it has no packets")
    capture.batches = _Reader(capture).batches(source)
    return capture


class _Reader:
    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        self._network = Network()
        self._lines: dict[Interface, Link] = {}

    def batches(self, source: Input) -> Iterator[Chunks]:
        try:
            for packets in packets_in(*source):
                yield self._chunks(packets)
        except DamagedFileError as error:
            self._capture.notes.append(f"{error}; what came before it was read")
        yield self._network.finish()

    def _chunks(self, packets: list[Packet]) -> list[Chunk]:
        chunks: list[Chunk] = []
        start = 0
        for end, (interface, _, _) in enumerate(packets, start=1):
            if end == len(packets) or packets[end][0] is not interface:
                chunks += self._of_one_interface(interface, packets[start:end])
                start = end
        return chunks

    def _of_one_interface(self, interface: Interface, packets: list[Packet]) -> list[Chunk]:
        if interface.link_type in NETWORK_LINK_TYPES:
            self._capture.if_empty = "none of its TCP or UDP traffic is Modbus, or it is encrypted"
            return self._network.chunks(interface.link_type, packets)

        if interface.link_type == _RTAC_SERIAL:
            packets = [packet for packet in map(_without_rtac_header, packets) if packet]
        elif interface.link_type == EXPORTED_PDU:
            packets = [(i, pdu, time) for i, data, time in packets if (pdu := _without_tags(data))]
        elif interface.link_type in _USER_LINK_TYPES:
            packets = [packet for packet in packets if packet[1]]
        else:
            self._capture.if_empty = (
                f"its link type is {interface.link_type}, which is neither IP nor a serial line"
            )
            return []

        if interface not in self._lines:
            sample = b"".join(data for _, data, _ in packets)
            name = f"interface {interface.number}" if interface.number else ""
            self._lines[interface] = Link(raw.framing_of(sample), name)
            self._capture.if_empty = why_no_modbus(sample)
        link = self._lines[interface]
        return [(link, data, time) for _, data, time in packets]


def _without_rtac_header(packet: Packet) -> Packet | None:
    interface, data, time = packet
    event = data[8] if len(data) >= _RTAC_HEADER_LENGTH else None
    if event in _RTAC_LOSS_EVENTS:
        return interface, b"", time
    has_data = event in _RTAC_DATA_EVENTS and len(data) > _RTAC_HEADER_LENGTH
    return (interface, data[_RTAC_HEADER_LENGTH:], time) if has_data else None


def _without_tags(data: bytes) -> bytes:
    at = 0
    while at + 4 <= len(data):
        tag, size = struct.unpack_from(">HH", data, at)
        at += 4 + size
        if tag == 0:
            return data[at:]
    return b""
