"""Packet captures, written without Pitlamp's code."""

import struct
from ipaddress import ip_address

USER0, RTAC_SERIAL, ETHERNET = 147, 250, 1
SYN, ACK = 0x02, 0x10


def pcap(packets, link_type, order="<", ticks=10**6):
    """From (microseconds, bytes)."""
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    yield struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)
    for time, data in packets:
        seconds, fraction = divmod(time * ticks // 10**6, ticks)
        yield struct.pack(f"{order}IIII", seconds, fraction, len(data), len(data)) + data


def adu(transaction_id, frame):
    """An RTU frame as Modbus/TCP."""
    return struct.pack(">HHH", transaction_id % 65536, 0, len(frame) - 2) + frame[:-2]


class Connection:
    def __init__(
        self, client=("10.0.0.9", 40000), server=("10.0.0.2", 502), start=1000, vlan=False
    ):
        self._ends = {True: client, False: server}
        self._next = {True: start, False: start + 5000}
        self._vlan = b"\x81\x00\x00\x07" if vlan else b""

    def handshake(self):
        return [self._segment(True, b"", SYN), self._segment(False, b"", SYN | ACK)]

    def ask(self, payload):
        return self._segment(True, payload, ACK)

    def answer(self, payload):
        return self._segment(False, payload, ACK)

    def _segment(self, from_client, payload, flags):
        source, source_port = self._ends[from_client]
        target, target_port = self._ends[not from_client]
        numbers = self._next[from_client] % 2**32, self._next[not from_client] % 2**32
        self._next[from_client] += len(payload) + bool(flags & SYN)

        header = struct.pack(">HHIIBBH4x", source_port, target_port, *numbers, 0x50, flags, 65535)
        tcp = header + payload
        addresses = ip_address(source).packed + ip_address(target).packed
        if ":" in source:
            packet = b"\x86\xdd" + struct.pack(">IHBB", 6 << 28, len(tcp), 6, 64)
        else:
            packet = b"\x08\x00" + struct.pack(">BxH2xHBB2x", 0x45, 20 + len(tcp), 0x4000, 64, 6)
        return (bytes(12) + self._vlan + packet + addresses + tcp).ljust(60, b"\0")
