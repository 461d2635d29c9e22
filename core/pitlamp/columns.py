"""A batch's numbers, laid out so that they compress well. docs/formats.md describes the layout."""

import math
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, repeat
from operator import add, sub, truediv
from typing import NamedTuple

from pitlamp.model import Quality
from pitlamp.times import YEAR_3000, Microseconds

MOST_DECIMALS = 9
_DECIMALS_TRIED = (0, 1, 2, 3, 4, 6, MOST_DECIMALS)
_LARGEST_EXACT = 2**52
_NO_VALUE = 0x80
_QUALITIES = {code | flag: code for code in Quality for flag in (0, _NO_VALUE)}


class Run(NamedTuple):
    """One point's samples. The first step is a time; each other adds to the last."""

    steps: list[Microseconds]
    values: list[float | None]
    qualities: list[Quality]


class Shape(NamedTuple):
    samples: int
    decimals: int | None
    """None if its values are doubles rather than whole numbers of such a step."""


class Packed(NamedTuple):
    moments: int
    shapes: list[Shape]
    planes: list[bytes]


def pack(runs: Sequence[Run]) -> Packed:
    times = [list(accumulate(run.steps)) for run in runs]
    moments = sorted(set(chain.from_iterable(times)))
    place = {moment: at for at, moment in enumerate(moments, 1)}

    shapes, changes, doubles = [], list[int](), array("d")
    for run in runs:
        values = [value for value in run.values if value is not None]
        decimals, wholes = _as_whole_numbers(values)
        shapes.append(Shape(len(run.steps), decimals))
        changes += _differences(wholes)
        doubles.extend(values if decimals is None else ())
    flags = bytes(
        quality | _NO_VALUE * (value is None)
        for run in runs
        for value, quality in zip(run.values, run.qualities, strict=True)
    )
    columns = [
        _differences([moment // 1000 for moment in moments]),
        [moment % 1000 for moment in moments],
        [step for each in times for step in _differences([place[time] for time in each])],
        [2 * change if change >= 0 else -2 * change - 1 for change in changes],
    ]
    planes = [plane for column in columns for plane in _planes_of(array("Q", column))]
    return Packed(len(moments), shapes, [flags, *planes, *_planes_of(doubles)])


def unpack(content: memoryview, moment_count: int, shapes: Sequence[Shape]) -> Iterator[Run]:
    """Raises ValueError if it is not as `pack` makes it, or breaks a batch's rules."""
    reader, ends = _Reader(content), list(accumulate(shape.samples for shape in shapes))
    flags = reader.take(ends[-1] if ends else 0)
    spans = list(map(slice, [0, *ends], ends))
    counts = [_values_in(flags[span]) for span in spans]
    whole_count = sum(n for n, s in zip(counts, shapes, strict=True) if s.decimals is not None)

    milliseconds, rests = reader.column("Q", moment_count), reader.column("Q", moment_count)
    moments = [-1, *map(add, (1000 * each for each in accumulate(milliseconds)), rests)]
    places = reader.column("Q", len(flags))
    changes = _signed(reader.column("Q", whole_count))
    doubles = reader.column("d", sum(counts) - whole_count)
    reader.finish()
    _check(moments, places, doubles)

    whole_at = double_at = 0
    for shape, span, count in zip(shapes, spans, counts, strict=True):
        values: list[float | None]
        if shape.decimals is None:
            values, double_at = [*doubles[double_at : double_at + count]], double_at + count
        else:
            wholes, whole_at = accumulate(changes[whole_at : whole_at + count]), whole_at + count
            values = list(map(truediv, wholes, repeat(10**shape.decimals)))
        if count < shape.samples:
            given = iter(values)
            values = [None if flag & _NO_VALUE else next(given) for flag in flags[span]]
        if sum(places[span]) > moment_count:
            raise ValueError("a sample has no moment")
        times = list(map(moments.__getitem__, accumulate(places[span])))
        yield Run(_differences(times), values, _qualities_of(flags[span]))


def _qualities_of(flags: bytes) -> list[Quality]:
    if flags.count(Quality.GOOD) == len(flags):
        return [Quality.GOOD] * len(flags)
    return [_QUALITIES[flag] for flag in flags]


def _signed(folded: Sequence[int]) -> list[int]:
    unfolded = {n: n >> 1 ^ -(n & 1) for n in set(folded)}  # few differ
    return list(map(unfolded.__getitem__, folded))


def _values_in(flags: bytes) -> int:
    if flags.count(Quality.GOOD) == len(flags):
        return len(flags)
    if not set(flags) <= _QUALITIES.keys():
        raise ValueError("a quality is unknown")
    return sum(not flag & _NO_VALUE for flag in flags)


def _check(moments: list[int], places: Sequence[int], doubles: Iterable[float]) -> None:
    if 0 in places or min(map(sub, moments[1:], moments), default=1) < 1:
        raise ValueError("a point's times must rise strictly")
    if moments[-1] >= YEAR_3000:
        raise ValueError("a time lies after the year 2999")
    if not all(map(math.isfinite, doubles)):
        raise ValueError("a value is not finite")


def _as_whole_numbers(values: list[float]) -> tuple[int | None, list[int]]:
    for decimals in _DECIMALS_TRIED:
        scale, wholes = 10**decimals, []
        for value in values:
            if not abs(value * scale) < _LARGEST_EXACT:  # also NaN
                return None, []
            wholes.append(round(value * scale))
            if wholes[-1] / scale != value:
                break
        else:
            return decimals, wholes
    return None, []


def _differences(numbers: list[int]) -> list[int]:
    return list(map(sub, numbers, [0, *numbers]))


def _planes_of(column: "array[int] | array[float]") -> list[bytes]:
    """How many bytes are in use, then every number's lowest byte, every next one, and so on."""
    if sys.byteorder == "big":
        column.byteswap()
    content = column.tobytes()
    planes = [content[at::8] for at in range(8)]
    while planes and not planes[-1].strip(b"\0"):
        planes.pop()
    return [bytes([len(planes)]), *planes]


class _Reader:
    def __init__(self, content: memoryview) -> None:
        self._rest = content

    def take(self, length: int) -> bytes:
        if length > len(self._rest):
            raise ValueError("its columns are cut short")
        taken, self._rest = self._rest[:length], self._rest[length:]
        return bytes(taken)

    def column(self, kind: str, count: int) -> "array[int]":
        (width,) = self.take(1)
        if width > 8:
            raise ValueError("a column is wider than 8 bytes")
        content = bytearray(8 * count)
        for at in range(width):
            content[at::8] = self.take(count)
        column: array[int] = array(kind, content)
        if sys.byteorder == "big":
            column.byteswap()
        return column

    def finish(self) -> None:
        if self._rest:
            raise ValueError("there are bytes after its columns")
