"""Cuts a block into the values that it most likely holds."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from pitlamp.profiles.raw_types import ByteOrder, RawType, in_order
from pitlamp.tables import Table
from pitlamp_edge.discovery import scoring
from pitlamp_edge.discovery.scoring import Rows
from pitlamp_edge.discovery.survey import BlockHistory
from pitlamp_edge.protocols.modbus.messages import Span

_PLAIN_REGISTER = 0.42
"""The score that a wider reading must beat, for each of its registers."""

_RARITY = {ByteOrder.ABCD: 0.0, ByteOrder.CDAB: 0.01, ByteOrder.DCBA: 0.06, ByteOrder.BADC: 0.07}
_OF_THE_DEVICES_ORDER, _OF_ANOTHER_ORDER = 0.1, -0.25


class Behaviour(StrEnum):
    CONSTANT = "constant"
    COUNTER = "counter"
    FLAGS = "flags"
    ANALOGUE = "analogue"


class Guess(NamedTuple):
    table: Table
    address: int
    registers: int
    type: RawType
    order: ByteOrder
    confidence: float
    behaviour: Behaviour = Behaviour.CONSTANT
    latest: tuple[int, ...] = ()

    @property
    def is_in_use(self) -> bool:
        return self.behaviour is not Behaviour.CONSTANT or any(self.latest)


def guesses_for(blocks: Mapping[Span, BlockHistory]) -> list[Guess]:
    """A device keeps to one word order, so the clear cases of a first pass settle the others."""
    first_pass = _all_guesses(blocks, None)
    votes = Counter(g.order for g in first_pass if g.type.registers > 1 and g.confidence > 0.7)
    return _all_guesses(blocks, votes.most_common(1)[0][0]) if votes else first_pass


def _all_guesses(blocks: Mapping[Span, BlockHistory], order: ByteOrder | None) -> list[Guess]:
    guesses, taken = [], set[tuple[Table, int]]()
    for span, history in sorted(blocks.items(), key=lambda item: -len(item[1].rows) * item[0].size):
        for guess in _best_cut(span, history.rows, order):
            places = {(span.table, guess.address + n) for n in range(guess.registers)}
            if not places & taken and guess.address + guess.registers <= 0x10000:
                taken |= places
                start = guess.address - span.address
                cut = slice(start, start + guess.registers)
                behaviour = _behaviour(guess, _distinct(history.rows, cut))
                guesses.append(guess._replace(behaviour=behaviour, latest=history.latest[cut]))
    return sorted(guesses)


def _best_cut(span: Span, rows: Rows, order: ByteOrder | None) -> list[Guess]:
    if span.table.holds_bits:
        return [
            Guess(span.table, span.address + n, 1, RawType.BOOL, ByteOrder.ABCD, 1.0)
            for n in range(span.size)
        ]

    # best[at] is the highest total for the registers from `at` on, and the guess that starts it.
    best: dict[int, tuple[float, Guess | None]] = {span.size: (0.0, None)}
    for at in reversed(range(span.size)):
        options = [
            (score * guess.registers + best[at + guess.registers][0], guess)
            for score, guess in _readings(span, rows, at, order)
        ]
        best[at] = max(options, key=lambda option: option[0])

    cut, at = [], 0
    while guess := best[at][1]:
        cut.append(guess)
        at += guess.registers
    return cut


def _readings(
    span: Span, rows: Rows, at: int, usual: ByteOrder | None
) -> Iterator[tuple[float, Guess]]:
    def guess(registers: int, kind: RawType, order: ByteOrder, confidence: float) -> Guess:
        confidence = round(min(confidence, 0.99), 2)
        return Guess(span.table, span.address + at, registers, kind, order, confidence)

    kind, confidence = _one_register([row[0] for row in _distinct(rows, slice(at, at + 1))])
    yield _PLAIN_REGISTER, guess(1, kind, ByteOrder.ABCD, confidence)
    if length := scoring.text_length(rows, at):
        yield 0.9, guess(length, RawType.STRING, ByteOrder.ABCD, 0.9 if length > 3 else 0.7)

    for kind in (RawType.UINT32, RawType.FLOAT32, RawType.FLOAT64):
        if at + kind.registers > span.size:
            continue
        history = _distinct(rows, slice(at, at + kind.registers))
        for order in _RARITY:
            found, score = _wide_reading(history, kind, order)
            if score:
                score += _bias(order, usual)
                yield score, guess(kind.registers, found, order, score)


def _wide_reading(history: Rows, kind: RawType, order: ByteOrder) -> tuple[RawType, float]:
    if kind is not RawType.UINT32:
        return kind, scoring.floating(history, order, kind)
    score = scoring.integer32(history, order)
    is_signed = score and any(in_order(row, order)[0] >= 0xF0 for row in history)
    return RawType.INT32 if is_signed else kind, score


def _bias(order: ByteOrder, usual: ByteOrder | None) -> float:
    if usual is None:
        return -_RARITY[order]
    return _OF_THE_DEVICES_ORDER if order is usual else _OF_ANOTHER_ORDER


def _distinct(rows: Rows, cut: slice) -> list[Sequence[int]]:
    """Without rows that repeat the one before."""
    part = [row[cut] for row in rows]
    return part[:1] + [later for earlier, later in pairwise(part) if later != earlier]


def _one_register(values: Sequence[int]) -> tuple[RawType, float]:
    if len(values) == 1:
        is_small_negative = 0xF000 <= values[0] < 0xFFFF
        return (RawType.INT16 if is_small_negative else RawType.UINT16), 0.3
    as_signed = [scoring.signed(value) for value in values]
    if not _is_counting(values, 16) and scoring.roughness(as_signed) < scoring.roughness(values):
        return RawType.INT16, 0.95
    if min(values) >= 0xE000 and not _is_counting(values, 16):
        return RawType.INT16, 0.7
    return RawType.UINT16, 0.6  # it has never been negative, and may yet be


def _is_counting(values: Sequence[int], bits: int) -> bool:
    """It only rises, but for a wrap, or a rare reset."""
    steps = [(later - earlier) % 2**bits for earlier, later in pairwise(values)]
    return len(steps) >= 3 and sum(step < 2 ** (bits - 2) for step in steps) >= 0.97 * len(steps)


def _behaviour(guess: Guess, history: Rows) -> Behaviour:
    if len(history) == 1:
        return Behaviour.CONSTANT
    if guess.type is RawType.BOOL:
        return Behaviour.FLAGS
    values = [int.from_bytes(in_order(row, guess.order)) for row in history]
    if _is_counting(values, 16 * guess.registers):
        return Behaviour.COUNTER

    # Flags jump by whole bits, one or two at a time. A measurement's steps carry from bit to bit.
    flips = [(earlier ^ later).bit_count() for earlier, later in pairwise(values)]
    is_sparse = sum(flips) <= 1.3 * len(flips)
    levels, extent = len(set(values)), max(values) - min(values)
    fills_its_range = levels > 2 and levels > 0.7 * (extent + 1)
    only_dithers = max(values) > 1 and extent <= 1
    is_flags = guess.type.is_integer and is_sparse and not (fills_its_range or only_dithers)
    return Behaviour.FLAGS if is_flags else Behaviour.ANALOGUE
