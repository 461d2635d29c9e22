"""From IP packets to the bytes of each Modbus connection, in order and each byte once."""

import struct
from ipaddress import ip_address
from typing import TypeAlias

from pitlamp.times import Microseconds
from pitlamp_edge.captures.formats.pcap_files import Packet
from pitlamp_edge.captures.formats.tcp_stream import Stream
from pitlamp_edge.protocols.links import Chunk, Framing, Link
from pitlamp_edge.protocols.modbus import ascii as modbus_ascii
from pitlamp_edge.protocols.modbus.crc import remainder, with_crc
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG, SHAPES, has_shape
from pitlamp_edge.protocols.modbus.tcp import HEADER_LENGTH, starts_with_header

_ETHERNET = 1
NETWORK_LINK_TYPES = {_ETHERNET: 14, 0: 4, 108: 4, 12: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
"""The length of each one's header: Ethernet, BSD loopback, raw IP, and Linux's `any` device."""

_MODBUS_PORT = 502
_MOST_STREAMS = 40_000
_TCP, _UDP = 6, 17
_SYN, _ACK = 0x02, 0x10
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IPV6_EXTENSIONS = (0, 43, 60)

_IPV4 = struct.Struct(">2xH2xHxB").unpack_from
_TCP_HEADER = struct.Struct(">4xIIBB").unpack_from

_Flow: TypeAlias = bytes
"""Source and destination address, then source and destination port."""


class Network:
    def __init__(self) -> None:
        self._streams: dict[_Flow, Stream] = {}

    def chunks(self, link_type: int, packets: list[Packet]) -> list[Chunk]:
        chunks: list[Chunk] = []
        link_header = NETWORK_LINK_TYPES[link_type]
        for _, data, time in packets:
            at = link_header
            try:
                while (
                    link_type == _ETHERNET
                    and data[at - 2] != 0x08
                    and data[at - 2 : at] in _VLAN_TAGS
                ):
                    at += 4
                if data[at] >> 4 == 4:
                    length, fragment, protocol = _IPV4(data, at)
                    if fragment & 0x1FFF:
                        continue
                    # The length is 0 where the network card was to cut the segment up.
                    addresses, end = data[at + 12 : at + 20], at + length if length else len(data)
                    at += (data[at] & 15) * 4
                elif data[at] >> 4 == 6:
                    addresses, protocol, at, end = _ipv6(data, at)
                else:
                    continue

                if protocol == _TCP:
                    self._segment(addresses + data[at : at + 4], data, at, end, time, chunks)
                elif protocol == _UDP and (payload := data[at + 8 : end]):
                    self._datagram(addresses + data[at : at + 4], payload, time, chunks)
            except (IndexError, struct.error):
                continue  # cut off by the capture's snap length
        return chunks

    def finish(self) -> list[Chunk]:
        chunks: list[Chunk] = []
        # Requests first, so that the replies behind them find them.
        for stream in sorted(self._streams.values(), key=_carries_replies):
            stream.skip_holes(None, chunks)
        return chunks

    def _segment(
        self,
        flow: _Flow,
        data: bytes,
        at: int,
        end: int,
        time: Microseconds | None,
        chunks: list[Chunk],
    ) -> None:
        sequence, acknowledged, header_words, flags = _TCP_HEADER(data, at)
        payload = data[at + (header_words >> 4) * 4 : end]
        stream = self._streams.get(flow) or self._connect(flow)

        if flags & _SYN:
            stream.begin(sequence + 1, time, chunks)
            stream.is_from_client = not flags & _ACK
            sequence += 1
        if flags & _ACK and (payload or stream.opposite.early):
            stream.opposite.acknowledge(acknowledged, time, chunks)
        if payload and (stream.link or _recognise(flow, stream, payload)):
            stream.add(sequence, payload, time, chunks)

    def _datagram(
        self, flow: _Flow, payload: bytes, time: Microseconds | None, chunks: list[Chunk]
    ) -> None:
        stream = self._streams.get(flow) or self._connect(flow)
        if link := stream.link or _recognise(flow, stream, payload):
            chunks.append((link, payload, time))

    def _connect(self, flow: _Flow) -> Stream:
        while len(self._streams) >= _MOST_STREAMS:
            del self._streams[next(iter(self._streams))]
        there, back = Stream(), Stream()
        there.opposite, back.opposite = back, there
        self._streams[flow], self._streams[_reversed(flow)] = there, back
        return there


def _carries_replies(stream: Stream) -> bool:
    return stream.link is not None and stream.link.framing is Framing.TCP_REPLIES


def _ipv6(data: bytes, at: int) -> tuple[bytes, int, int, int]:
    length, protocol = struct.unpack_from(">HB", data, at + 4)
    addresses, start = data[at + 8 : at + 40], at + 40
    end = start + length if length else len(data)
    while protocol in _IPV6_EXTENSIONS:
        protocol, start = data[start], start + 8 + 8 * data[start + 1]
    return addresses, protocol, start, end


def _reversed(flow: _Flow) -> _Flow:
    half = (len(flow) - 4) // 2
    return flow[half:-4] + flow[:half] + flow[-2:] + flow[-4:-2]


def _source(flow: _Flow) -> tuple[str, int]:
    address, port = ip_address(flow[: (len(flow) - 4) // 2]), int.from_bytes(flow[-4:-2])
    return (f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"), port


def _recognise(flow: _Flow, stream: Stream, payload: bytes) -> Link | None:
    """Modbus runs on any port, so a connection is known by what it says."""
    is_usual_port = _MODBUS_PORT in struct.unpack(">HH", flow[-4:])
    framing, first_frame = _framing_of(payload, is_usual_port)
    is_in_step = stream.is_from_client is not None  # its SYN was seen
    if framing is None and not (is_usual_port and is_in_step):
        return None

    (source, source_port), (target, target_port) = _source(flow), _source(_reversed(flow))
    is_from_client = stream.is_from_client
    if _MODBUS_PORT in (source_port, target_port) and source_port != target_port:
        is_from_client = target_port == _MODBUS_PORT
    elif is_from_client is None:
        is_from_client = _is_a_request(first_frame, source_port > target_port)

    server, client = (target, source) if is_from_client else (source, target)
    asking, answering = (stream, stream.opposite) if is_from_client else (stream.opposite, stream)
    asking.link = answering.link = Link(framing or Framing.TCP_REQUESTS, server, client)
    if asking.link.framing is Framing.TCP_REQUESTS:
        answering.link = Link(Framing.TCP_REPLIES, server, client)
    return stream.link


def _framing_of(payload: bytes, is_usual_port: bool) -> tuple[Framing | None, bytes]:
    """With the first frame in RTU's terms, if all of it is there."""
    has_header = starts_with_header(payload)
    if has_header and len(payload) >= HEADER_LENGTH + payload[5]:
        return Framing.TCP_REQUESTS, with_crc(payload[HEADER_LENGTH : HEADER_LENGTH + payload[5]])
    if len(payload) >= 4 and payload[1] & ~EXCEPTION_FLAG in SHAPES and not remainder(payload):
        return Framing.RTU, payload
    if (match := modbus_ascii.FRAME.match(payload)) and (frame := modbus_ascii.to_rtu(match[1])):
        return Framing.ASCII, frame
    is_only_a_header = len(payload) <= HEADER_LENGTH + 1
    if has_header and (is_usual_port or is_only_a_header):
        return Framing.TCP_REQUESTS, b""
    return None, b""


def _is_a_request(frame: bytes, if_in_doubt: bool) -> bool:
    if not frame:
        return if_in_doubt
    shape = SHAPES.get(frame[1])
    if shape is None:
        return if_in_doubt and not frame[1] & EXCEPTION_FLAG
    as_request = has_shape(shape.request_length, frame)
    as_reply = has_shape(shape.reply_length, frame)
    return if_in_doubt if as_request == as_reply else as_request
