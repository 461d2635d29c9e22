"""Where bytes were heard."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from pitlamp.times import Microseconds

BITS_A_BYTE = 10
"""On a serial line at 8N1. With parity or a second stop bit it is 11."""


class Framing(StrEnum):
    RTU = "rtu"
    ASCII = "ascii"
    TCP_REQUESTS = "tcp_requests"
    TCP_REPLIES = "tcp_replies"


class Link(NamedTuple):
    """A serial line, or one direction of a Modbus/TCP connection."""

    framing: Framing
    bus: str = ""
    """Tells several lines or servers in one capture apart."""
    master: str = ""
    """A network client's address. On a serial line, nothing says who is talking."""


SERIAL_LINE = Link(Framing.RTU)

Chunk: TypeAlias = tuple[Link, bytes, Microseconds | None]
"""Bytes that came together. No bytes at all mark a break: some were missed there."""

Chunks: TypeAlias = Sequence[Chunk]
"""Readers hand on many at a time, as a call for each would cost more than decoding it."""
