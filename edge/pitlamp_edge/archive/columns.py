"""A segment's body.

A bus says the same things over and over, with a few bytes changed. So like frames are stacked and
stored column by column, where LZMA finds each register's history in one place.
"""

import lzma
import struct
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise
from math import gcd
from operator import itemgetter

from pitlamp.times import Microseconds
from pitlamp_edge.archive.pieces import Piece, rtu_pieces, whole
from pitlamp_edge.protocols.links import Chunk, Chunks, Framing, Link
from pitlamp_edge.protocols.modbus.crc import with_crc

MOST_BYTES = 64 * 2**20
"""What a reader will expand. A writer stays far below it."""

_LONGEST_LIST = 2**24
_FILTERS = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2**20, "lc": 2, "pb": 0}]
_LATEST: Microseconds = 2**60


@dataclass
class _Stack:
    number: int
    has_crc: bool
    rows: list[bytes] = field(default_factory=list)


def encode(chunks: Chunks, links: Sequence[Link]) -> bytes:
    stacks: dict[Hashable, _Stack] = {}
    order = []
    for kind, content, has_crc in _pieces(chunks):
        stack = stacks.get(kind) or stacks.setdefault(kind, _Stack(len(stacks), has_crc))
        is_new = not stack.rows or stack.rows[-1] != content
        if is_new:
            stack.rows.append(content)
        order.append(2 * stack.number + is_new)

    link_numbers = {link: number for number, link in enumerate(links)}
    lists = [
        [2 * len(stack.rows[0]) + stack.has_crc for stack in stacks.values()],
        order,
        [link_numbers[link] for link, _, _ in chunks],
        [len(data) for _, data, _ in chunks],
        *_time_lists([time for _, _, time in chunks]),
    ]
    parts = [*map(_pack_numbers, lists), *(_by_column(stack.rows) for stack in stacks.values())]
    return lzma.compress(b"".join(parts), lzma.FORMAT_RAW, filters=_FILTERS)


def decode(body: bytes, links: Sequence[Link]) -> list[Chunk]:
    """Raises ValueError if it is no body."""
    try:
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_FILTERS)
        content = decompressor.decompress(body, MOST_BYTES)
        lists, at = [], 0
        for _ in range(6):
            numbers, at = _unpack_numbers(content, at)
            lists.append(numbers)
        shapes, order, link_numbers, sizes, time_scale, time_steps = lists

        stream = _stream(shapes, order, content[at:])
        spans = pairwise(accumulate(sizes, initial=0))
        times = _times(time_scale, time_steps)
        return [
            (links[number], stream[start:end], time)
            for number, (start, end), time in zip(link_numbers, spans, times, strict=True)
        ]
    except (IndexError, StopIteration, lzma.LZMAError, struct.error) as error:
        raise ValueError(str(error)) from None


def _pieces(chunks: Chunks) -> Iterator[Piece]:
    for link, run in groupby(chunks, itemgetter(0)):
        if link.framing is Framing.RTU:
            yield from rtu_pieces(b"".join(data for _, data, _ in run))
        else:
            yield from (whole(data, link) for _, data, _ in run if data)


def _by_column(rows: list[bytes]) -> bytes:
    table, width = b"".join(rows), len(rows[0])
    return table if len(rows) == 1 else b"".join(table[column::width] for column in range(width))


def _stream(shapes: Sequence[int], order: Sequence[int], columns: bytes) -> bytes:
    if sum(shapes[entry // 2] // 2 for entry in order) > MOST_BYTES:
        raise ValueError("it expands beyond any segment's size")
    heights = [0] * len(shapes)
    for entry in order:
        heights[entry // 2] += entry % 2

    stacks, at = [], 0
    for shape, height in zip(shapes, heights, strict=True):
        table, at = columns[at : at + shape // 2 * height], at + shape // 2 * height
        rows = [table[row::height] for row in range(height)]
        stacks.append(map(with_crc, rows) if shape % 2 else iter(rows))

    latest, pieces = [b""] * len(shapes), []
    for entry in order:
        if entry % 2:
            latest[entry // 2] = next(stacks[entry // 2])
        pieces.append(latest[entry // 2])
    return b"".join(pieces)


def _time_lists(times: Sequence[Microseconds | None]) -> tuple[list[int], list[int]]:
    known = [max(-_LATEST, min(time, _LATEST)) for time in times if time is not None]
    first = known[0] if known else 0
    steps = [later - earlier for earlier, later in pairwise([first, *known])]
    unit = gcd(*steps) or 1
    coded = (1 + _zigzag(step // unit) for step in steps)
    return [_zigzag(first), unit], [0 if time is None else next(coded) for time in times]


def _times(scale: Sequence[int], steps: Sequence[int]) -> Iterator[Microseconds | None]:
    time, unit = _unzigzag(scale[0]), scale[1]
    for step in steps:
        time += _unzigzag(step - 1) * unit if step else 0
        yield time if step else None


def _zigzag(number: int) -> int:
    return 2 * number if number >= 0 else -2 * number - 1


def _unzigzag(code: int) -> int:
    return -(code + 1) // 2 if code % 2 else code // 2


def _pack_numbers(numbers: Sequence[int]) -> bytes:
    """All the lowest bytes first, then all the next: the higher ones are mostly zero."""
    width = max(1, (max(numbers, default=0).bit_length() + 7) // 8)
    little_endian = struct.pack(f"<{len(numbers)}Q", *numbers)
    planes = (little_endian[plane::8] for plane in range(width))
    return struct.pack(">IB", len(numbers), width) + b"".join(planes)


def _unpack_numbers(content: bytes, at: int) -> tuple[Sequence[int], int]:
    count, width = struct.unpack_from(">IB", content, at)
    at += 5
    if count > _LONGEST_LIST:
        raise ValueError(f"a list has more than {_LONGEST_LIST:,} numbers")
    if not 1 <= width <= 8 or at + count * width > len(content):
        raise ValueError("a list of numbers runs past the end")
    little_endian = bytearray(8 * count)
    for plane in range(width):
        little_endian[plane::8] = content[at + plane * count : at + (plane + 1) * count]
    return struct.unpack(f"<{count}Q", little_endian), at + count * width
