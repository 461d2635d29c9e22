"""How strongly neighbouring registers' histories suggest one wider value, from 0 to 1."""

import math
import struct
from collections.abc import Sequence
from itertools import pairwise

from pitlamp.profiles.raw_types import ByteOrder, RawType, in_order, number_in

Rows = Sequence[Sequence[int]]

_USUAL_SIZES = (1e-4, 1e9)


def roughness(values: Sequence[int]) -> float:
    """The bits that a step takes, on average. A measured quantity is smooth when read rightly."""
    steps = [math.log2(1 + abs(later - earlier)) for earlier, later in pairwise(values)]
    return sum(steps) / len(steps) if steps else 0.0


def signed(value: int, bits: int = 16) -> int:
    return value - (value >> (bits - 1) << bits)


def _words(rows: Rows, order: ByteOrder) -> list[tuple[int, ...]]:
    """Each row, most significant word first."""
    return [struct.unpack(f">{len(row)}H", in_order(row, order)) for row in rows]


def _carries(words: Sequence[tuple[int, ...]]) -> tuple[int, int]:
    """How often the high word moved by one as the low word wrapped, and how often otherwise."""
    carried = other = 0
    for before, after in pairwise(words):
        high_step, low_step = signed((after[0] - before[0]) % 0x10000), after[1] - before[1]
        if high_step:
            is_carry = abs(high_step) == 1 and high_step * low_step < -0x6000
            carried, other = carried + is_carry, other + (not is_carry)
        elif abs(low_step) > 0xC000:  # it wrapped, and nothing was carried
            other += 1
    return carried, other


def integer32(rows: Rows, order: ByteOrder) -> float:
    words = _words(rows, order)
    carried, other = _carries(words)
    if carried > 3 * other:
        return 1 - 0.2 / carried

    highs, lows = zip(*words, strict=True)
    if len(set(lows)) < 3:
        return 0.4 if set(highs) == {0xFFFF} and lows[0] > 0x8000 else 0
    if set(highs) == {0xFFFF}:  # a small negative number
        return 0.7
    # A fast counter or a noisy large value: the low word is all over, the high one is calm.
    is_low_noise = roughness(lows) > 12 and len(rows) > 10
    if is_low_noise and len(set(highs)) > 1 and roughness(highs) < 6:
        return 0.6
    # A total whose high word has not moved while we watched.
    is_a_total = len(set(highs)) == 1 and 0 < highs[0] < 0x400 and list(lows) == sorted(lows)
    return 0.45 if is_a_total else 0


def floating(rows: Rows, order: ByteOrder, kind: RawType) -> float:
    rows = [row for row in rows if any(row)]
    numbers = [number_in(in_order(row, order), kind) for row in rows[:200]]
    sizes = [abs(float(number)) for number in numbers if number is not None]
    if not sizes or len(sizes) < 0.9 * len(numbers):
        return 0
    if sum(_USUAL_SIZES[0] < size < _USUAL_SIZES[1] for size in sizes) < 0.97 * len(sizes):
        return 0

    # What a person set, or a device rounded, has few digits; chance has seven or more.
    distinct = {number for number in numbers if number is not None}
    digits = max(len(number.normalize().as_tuple().digits) for number in distinct)
    words = _words(rows, order)
    if digits <= 4 or (digits <= 5 and len(distinct) > 2):
        has_a_tail = any(row[-1] for row in words)
        return min(0.97, (0.75 if has_a_tail else 0.55) + 0.1 * (len(distinct) - 1))

    highs, *lower = zip(*words, strict=True)
    if len(distinct) < 4:
        return 0.35 if kind is RawType.FLOAT32 and 0.01 < sizes[0] < 1e6 else 0
    carried, other = _carries(words)
    tail = lower[-2:] if kind is RawType.FLOAT64 else lower
    is_tail_noise = all(roughness(column) > 10 for column in tail)
    if is_tail_noise and len(set(lower[0])) > 2 and roughness(highs) < roughness(lower[-1]) - 2:
        # Of the two ends of a mantissa's noise, the right one makes the whole smoother.
        whole = roughness([int.from_bytes(in_order(row, order)) for row in rows])
        return 0.93 - whole / kind.bits / 10 + (0.04 if carried > other else 0)
    if kind is RawType.FLOAT32 and carried > 3 * other:
        return 1 - 0.1 / carried
    return 0.5 if kind is RawType.FLOAT32 and len(set(highs)) == 1 and 0.01 < sizes[0] < 1e6 else 0


def text_length(rows: Rows, start: int) -> int:
    """How many registers from `start` on hold unchanging text."""
    end = start
    while end < len(rows[0]) and all(row[end] == rows[0][end] for row in rows):
        high, low = divmod(rows[0][end], 256)
        if not (0x20 <= high < 0x7F and (0x20 <= low < 0x7F or low == 0)):
            break
        end += 1
        if low == 0:
            break
    text = in_order(rows[0][start:end], ByteOrder.ABCD)
    is_wordy = sum(chr(byte).isalnum() for byte in text) >= 0.7 * len(text)
    return end - start if end - start >= 3 and is_wordy else 0
