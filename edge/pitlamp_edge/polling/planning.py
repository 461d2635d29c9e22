"""Merges the addresses that are wanted into the cheapest reads."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.polling import Quirks
from pitlamp.tables import Table
from pitlamp_edge.protocols.modbus.messages import Span


@dataclass(frozen=True)
class Read:
    table: Table
    pieces: tuple[range, ...]
    """In order. Each must come whole from one reply."""

    @cached_property
    def span(self) -> Span:
        first = self.pieces[0].start
        return Span(self.table, first, self.pieces[-1].stop - first)

    def halves(self) -> list["Read"]:
        """For a read that a device refuses: cut at the widest hole, nearest the middle."""
        pieces = self.pieces
        if len(pieces) == 1:
            return []
        cut = max(
            range(1, len(pieces)),
            key=lambda at: (pieces[at].start - pieces[at - 1].stop, -abs(2 * at - len(pieces))),
        )
        return [Read(self.table, pieces[:cut]), Read(self.table, pieces[cut:])]


def plan_reads(asset: Equipment, poll: str, overhead: float) -> list[Read]:
    """`poll` is `cyclic` or `report`. `overhead` is what one more request costs, in bytes."""
    reads = []
    for table in Table:
        wanted = [p.addresses for p in asset.points if (p.table, p.poll) == (table, poll)]
        for raw in asset.reads if poll == "cyclic" else ():
            wanted += [range(at, at + 1) for at in raw.addresses if raw.table is table]
        reads += merge(table, wanted, asset.quirks, overhead)
    return reads


def merge(table: Table, wanted: Iterable[range], quirks: Quirks, overhead: float) -> list[Read]:
    most, width = (quirks.max_bits, 1 / 8) if table.holds_bits else (quirks.max_registers, 2)
    pieces = list(_joined_where_they_overlap(wanted, most))
    starts = _cheapest_starts(pieces, most, quirks.max_gap, overhead / width)

    reads, end = [], len(pieces)
    while end:
        reads.append(Read(table, tuple(pieces[starts[end - 1] : end])))
        end = starts[end - 1]
    return reads[::-1]


def _joined_where_they_overlap(wanted: Iterable[range], most: int) -> Iterator[range]:
    joined = range(0)
    for piece in sorted(wanted, key=lambda each: (each.start, -each.stop)):
        if piece.start < joined.stop and piece.stop - joined.start <= most:
            joined = range(joined.start, max(joined.stop, piece.stop))
        else:
            yield from [joined] if joined else []
            joined = piece
    yield from [joined] if joined else []


def _cheapest_starts(
    pieces: Sequence[range], most: int, max_gap: int | None, overhead: float
) -> list[int]:
    """For each piece: where the last read begins, in the cheapest plan that ends with it."""
    starts, cost = [], 0.0
    # The pieces at which that read could begin, best first, each with the cost of all before it
    # less its address. A read's length is its end less that address, so the least is the best.
    candidates: deque[tuple[float, int]] = deque()
    for at, piece in enumerate(pieces):
        if at and max_gap is not None and piece.start - pieces[at - 1].stop > max_gap:
            candidates.clear()
        while candidates and candidates[-1][0] > cost - piece.start:
            candidates.pop()
        candidates.append((cost - piece.start, at))
        while len(candidates) > 1 and piece.stop - pieces[candidates[0][1]].start > most:
            candidates.popleft()

        before, start = candidates[0]
        cost = before + piece.stop + overhead
        starts.append(start)
    return starts
