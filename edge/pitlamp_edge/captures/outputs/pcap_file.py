"""A pcap that Wireshark and tshark show as Modbus RTU with no setting changed."""

import struct
from collections.abc import Iterable

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.captures.formats.pcap import EXPORTED_PDU
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Event, Transaction, UnpairedReply

_PROTOCOL_NAME, _END = 12, 0
_LONGEST_PACKET = 1024
_TAGS = struct.pack(">HH8sHH", _PROTOCOL_NAME, 8, b"mbrtu", _END, 0)


class PcapFile:
    def start(self) -> bytes:
        return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, EXPORTED_PDU)

    def write(self, transactions: Iterable[Transaction]) -> bytes:
        packets = []
        for transaction in transactions:
            packets.append(_packet(transaction.request.frame, transaction.time))
            if transaction.reply:
                packets.append(_packet(with_crc(transaction.reply), transaction.reply_time))
        return b"".join(packets)

    def write_event(self, event: Event) -> bytes:
        """Unlike `write`, it keeps what is no transaction: that may be the fault itself."""
        if isinstance(event, Transaction):
            return self.write([event])
        data = event.frame if isinstance(event, UnpairedReply) else event.data
        return _packet(data[:_LONGEST_PACKET], event.time)


def _packet(frame: bytes, time: Microseconds | None) -> bytes:
    seconds, fraction = divmod(time or 0, SECOND)
    size = len(_TAGS) + len(frame)
    return struct.pack("<IIII", seconds % 2**32, fraction, size, size) + _TAGS + frame
