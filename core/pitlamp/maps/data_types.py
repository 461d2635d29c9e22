"""Which type a row means, with its bits, length and byte order."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pitlamp.errors import PitlampError
from pitlamp.maps import cells
from pitlamp.maps.headings import Role
from pitlamp.maps.options import AmbiguousMapError, MapOptions
from pitlamp.maps.rows import Row, UnusableRowError
from pitlamp.profiles.polling import MOST_REGISTERS
from pitlamp.profiles.raw_types import ByteOrder, RawType
from pitlamp.tables import Table


class TypeReader:
    def __init__(self, rows: Sequence[Row], options: MapOptions, notes: list[str]) -> None:
        if options.type and not cells.parse_type(options.type):
            known = ", ".join(RawType)
            raise PitlampError(f"--type: {options.type!r} is no type; there are {known}")
        self._options = options
        self._notes = notes

        numbers = sorted({row.address.number for row in rows})
        self._steps = {number: following - number for number, following in pairwise(numbers)}
        has_an_odd_step = any(step % 2 for step in self._steps.values())
        self._has_only_even_steps = len(numbers) > 2 and not has_an_odd_step
        self._counts_bytes = _sizes_are_in_bytes(rows, self._steps)

    def fields_of(self, row: Row, table: Table) -> dict[str, object]:
        if table.holds_bits:
            if (stated := cells.parse_type(row[Role.TYPE])) and stated.raw.registers > 1:
                raise UnusableRowError(
                    f"it seems to be in the {table} table, which has no {stated.raw}"
                )
            return {"type": RawType.BOOL}

        count = self._registers_counted(row)
        kind = self._stated_type(row, count)
        is_a_bit = kind.raw is RawType.BOOL or row.address.bit.strip("0")  # 40001.0 may be a float
        fields = _part_of(kind.raw, row[Role.BIT] or (row.address.bit if is_a_bit else ""))

        if kind.raw is RawType.STRING:
            fields["length"] = count or self._length_in_the_type(row, kind)
        elif count and count != kind.raw.registers:
            self._notes.append(
                f"a count of {count} registers does not fit {kind.raw}; the type was believed"
            )
        if (order := self._order(row, kind)) is not ByteOrder.ABCD:
            fields["order"] = order
        return fields

    def _registers_counted(self, row: Row) -> int:
        count = int(cells.parse_number(row[Role.COUNT]) or 0)
        heading = row.columns.headings.get(Role.COUNT, "")
        return (count + 1) // 2 if self._counts_bytes or "byte" in heading.casefold() else count

    def _stated_type(self, row: Row, count: int) -> cells.Type:
        text = row.meant(Role.TYPE).partition("*")[0]
        if cells.is_nothing(text):
            if not self._options.type:
                return self._assumed_type(row, count)
            text = self._options.type

        kind = cells.parse_type(text)
        if kind is None:
            raise UnusableRowError(
                f"{text!r} is no known type; say what it is, as in --means type:{text}=int16"
            )
        as_counted = f"{re.sub(r'[0-9]', '', kind.raw)}{16 * count}"
        if not kind.is_sized and as_counted in list(RawType):
            return kind._replace(raw=RawType(as_counted))
        return kind

    def _assumed_type(self, row: Row, count: int) -> cells.Type:
        says_nothing = Role.TYPE not in row.columns.places and not count
        if count > 1 or (says_nothing and self._has_only_even_steps):
            raise AmbiguousMapError(
                "the file gives no type, and its values seem to take two registers: "
                "give --type float32, int32, uint32 or uint16"
            )
        self._notes.append("rows without a type were taken as uint16; if not, give --type")
        return cells.Type(RawType.UINT16)

    def _length_in_the_type(self, row: Row, kind: cells.Type) -> int | None:
        if not kind.length:
            return None
        self._notes.append(
            "the number after a string's type was taken as registers, not characters"
        )
        return min(kind.length, self._steps.get(row.address.number, MOST_REGISTERS))

    def _order(self, row: Row, kind: cells.Type) -> ByteOrder:
        """A single register has its bytes swapped only if its own row says so."""
        order = cells.parse_order(row[Role.ORDER]) or kind.order or self._options.order
        is_wide = kind.raw.registers > 1
        if is_wide and order is None:
            self._notes.append(
                "wide values were taken as high word first; if not, give --order cdab"
            )
        return order if order and (is_wide or row[Role.ORDER]) else ByteOrder.ABCD


def _part_of(kind: RawType, bit_cell: str) -> dict[str, object]:
    """The type, and which of its bits are meant. A byte without any has the whole register."""
    bits = sorted(int(bit) for bit in re.findall(r"\d{1,2}", bit_cell))
    if kind.bits == 8 and bits in ([0, 7], [8, 15]):
        return {"type": kind, "half": "high" if 8 in bits else "low"}
    if kind.bits == 8 or (bits and kind is RawType.BOOL):
        kind = RawType.INT16 if kind is RawType.INT8 else RawType.UINT16
    if bits and kind.is_integer and (bits[0], bits[-1]) != (0, kind.bits - 1):
        return {"type": kind, "bit": bits[0], "width": bits[-1] - bits[0] + 1}
    return {"type": kind}


def _sizes_are_in_bytes(rows: Sequence[Row], steps: dict[int, int]) -> bool:
    """So they are if all are even, and as registers most would overlap the next row."""
    sizes = [
        (int(row[Role.COUNT]), steps.get(row.address.number, 1000))
        for row in rows
        if re.fullmatch("[0-9]{1,3}", row[Role.COUNT])
    ]
    overlapping = sum(size == 2 * step for size, step in sizes)
    return 3 * overlapping > len(sizes) and not any(size % 2 for size, _ in sizes if size > 1)
