"""The CRC-16 that ends every RTU frame."""

from fastcrc import crc16

remainder = crc16.modbus
"""Zero for a whole frame. It stays zero when 00 follows, so it cannot tell where a frame ends."""


def with_crc(body: bytes) -> bytes:
    return body + remainder(body).to_bytes(2, "little")
