"""Cuts a stream into pieces that resemble earlier ones, for `columns` to stack.

Any cut is lossless. A better one only compresses better, so this may change without a new format.
"""

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from pitlamp_edge.protocols.modbus.crc import remainder

_FUNCTION = re.compile(rb"[\x01-\x06\x0f\x10\x81-\x86\x8f\x90]")
_SHORT_NOISE = 4
_LONGEST_STACKED = 512


class Piece(NamedTuple):
    kind: Hashable
    """Pieces of one kind have one length."""
    content: bytes
    has_crc: bool = False
    """If so, it is left out of `content`."""


def whole(data: bytes, origin: Hashable) -> Piece:
    if len(data) > _LONGEST_STACKED:
        return Piece(object(), data)
    return Piece(data if len(data) <= _SHORT_NOISE else (origin, len(data)), data)


def rtu_pieces(data: bytes) -> Iterator[Piece]:
    """A reply is of one kind with the other replies to the same request."""
    at = noise_start = 0
    last_request = b""
    while found := _FUNCTION.search(data, at + 1):
        at = found.start() - 1
        frame, is_request = _frame_at(data, at)
        if not frame:
            at += 1
            continue

        if at > noise_start:
            yield whole(data[noise_start:at], None)
        if is_request:
            last_request = frame[: 4 if frame[1] in (5, 6) else 6]
        yield Piece((last_request, is_request, len(frame)), frame[:-2], has_crc=True)
        at = noise_start = at + len(frame)

    if noise_start < len(data):
        yield whole(data[noise_start:], None)


def _frame_at(data: bytes, at: int) -> tuple[bytes, bool]:
    head = data[at : at + 7].ljust(7, b"\0")
    if head[1] > 0x80:
        lengths = [(5, False)]
    elif head[1] <= 4:
        lengths = sorted([(8, True), (5 + head[2], False)])
    else:
        lengths = [(8, head[1] <= 6), (9 + head[6], True)]

    for length, is_request in lengths:
        frame = data[at : at + length]
        if len(frame) == length and not remainder(frame):
            return frame, is_request
    return b"", False
