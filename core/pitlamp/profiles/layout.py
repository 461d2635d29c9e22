"""Which of a profile's points lie where in a block of registers."""

from collections.abc import Sequence
from typing import NamedTuple

from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import RawRead
from pitlamp.tables import Table


class Layout(NamedTuple):
    mapped: list[tuple[Point, slice]]
    unmapped: list[tuple[str, int]]


def lay_out(
    points: Sequence[Point],
    table: Table,
    first: int,
    count: int,
    raw: Sequence[RawRead] | None = None,
) -> Layout:
    addresses = range(first, min(first + count, 0x10000))
    # A value that spans registers comes from one frame; a lone half is logged raw.
    inside = [
        point
        for point in points
        if point.address in addresses and point.table is table and point.addresses[-1] in addresses
    ]
    covered = {address for point in inside for address in point.addresses}
    if raw is not None:
        asked_for = [read.addresses for read in raw if read.table is table]
        covered |= {a for a in addresses if not any(a in each for each in asked_for)}
    return Layout(
        [(p, slice(p.addresses.start - first, p.addresses.stop - first)) for p in inside],
        [(table.point_name(a), a - first) for a in addresses if a not in covered],
    )
