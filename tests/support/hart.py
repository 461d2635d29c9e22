"""Frames recorded between a real WirelessHART radio and its sensor board."""

import struct

from fastcrc import crc16

READ = bytes.fromhex("F1 10 02 80 08 05 06 07 08 09 0A 0B 0C D4 E6")
_OTHER_VARIABLES = (
    "06 41 A0 00 00 07 41 A0 00 00 08 41 A0 00 00 "
    "09 00 00 00 00 0A 00 00 00 00 0B 00 00 00 00 0C 00 00 00 00"
)
SMOKE_147 = bytes.fromhex(f"F1 18 03 80 28 05 43 13 00 00 {_OTHER_VARIABLES} 64 F2 0D")
SMOKE_145 = bytes.fromhex(f"F1 18 03 80 28 05 43 11 00 00 {_OTHER_VARIABLES} BD E5")
ASK_SPEED = bytes.fromhex("F1 40 05 80 00 1A 34")
SPEED = bytes.fromhex("F1 48 05 80 01 03 86 04")


def reply_with(gas, others=_OTHER_VARIABLES):
    """Made without Pitlamp's own code."""
    data = struct.pack(">Bf", 5, gas) + bytes.fromhex(others)
    body = bytes([0x18, 3, 0x80, len(data)]) + data
    body += crc16.ibm_3740(body).to_bytes(2)
    escapes = {0xF1: b"\xf2\x0e", 0xF2: b"\xf2\x0d"}
    return b"\xf1" + b"".join(escapes.get(byte, bytes([byte])) for byte in body)
