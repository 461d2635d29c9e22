"""Cuts a block into the values that it most likely holds."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from pitlamp.profiles.raw_types import ByteOrder, RawType, in_order
from pitlamp.tables import Table
from pitlamp_edge.discovery import evidence
from pitlamp_edge.discovery.evidence import Rows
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
                cut = slice(
                    guess.address - span.address, guess.address - span.address + guess.registers
                )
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
        return Guess(
            span.table, span.address + at, registers, kind, order, round(min(confidence, 0.99), 2)
        )

    kind, confidence = _one_register([row[0] for row in _distinct(rows, slice(at, at + 1))])
    yield _PLAIN_REGISTER, guess(1, kind, ByteOrder.ABCD, confidence)
    if length := evidence.text_length(rows, at):
        yield 0.9, guess(length, RawType.STRING, ByteOrder.ABCD, 0.9 if length > 3 else 0.7)

    for kind in (RawType.UINT32, RawType.FLOAT32, RawType.FLOAT64):
        if at + kind.registers > span.size:
            continue
        history = _distinct(rows, slice(at, at + kind.registers))
        for order, rarity in _RARITY.items():
            is_integer = kind is RawType.UINT32
            score = (
                evidence.integer32(history, order)
                if is_integer
                else evidence.floating(history, order, kind)
            )
            if score:
                score += (
                    -rarity
                    if usual is None
                    else _OF_THE_DEVICES_ORDER
                    if order is usual
                    else _OF_ANOTHER_ORDER
                )
                is_signed = is_integer and any(in_order(row, order)[0] >= 0xF0 for row in history)
                yield (
                    score,
                    guess(kind.registers, RawType.INT32 if is_signed else kind, order, score),
                )


def _distinct(rows: Rows, cut: slice) -> list[Sequence[int]]:
    """Without rows that repeat the one before."""
    part = [row[cut] for row in rows]
    return part[:1] + [later for earlier, later in pairwise(part) if later != earlier]


def _one_register(values: Sequence[int]) -> tuple[RawType, float]:
    if len(values) == 1:
        is_small_negative = 0xF000 <= values[0] < 0xFFFF
        return (RawType.INT16 if is_small_negative else RawType.UINT16), 0.3
    as_signed = [evidence.signed(value) for value in values]
    if not _is_counting(values, 16) and evidence.roughness(as_signed) < evidence.roughness(values):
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
    fills_its_range = len(set(values)) > 2 and len(set(values)) > 0.7 * (
        max(values) - min(values) + 1
    )
    is_small = max(values) <= 1 or max(values) - min(values) > 1
    return (
        Behaviour.FLAGS
        if guess.type.is_integer and is_sparse and is_small and not fills_its_range
        else Behaviour.ANALOGUE
    )
