"""Reads one row as a point, in the light of what the whole map shows."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.maps import addresses, cells
from pitlamp.maps.headings import Role
from pitlamp.maps.options import AddressBase, AmbiguousMapError, MapOptions, ScaleSense
from pitlamp.maps.rows import Row
from pitlamp.model import is_reserved_name
from pitlamp.profiles.point import Point
from pitlamp.profiles.raw_types import ByteOrder, RawType
from pitlamp.tables import Table

_RESERVED = re.compile(r"\W*(reserved?|reserviert|spare|unused|not used)\b[\W\d]*", re.IGNORECASE)
_SCALE_ROLES = {
    Role.MULTIPLIER: ScaleSense.MULTIPLIER,
    Role.DIVISOR: ScaleSense.DIVISOR,
    Role.SCALE: None,
}


class UnusableRowError(Exception):
    pass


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


def _count_bytes(rows: Sequence[Row], steps: dict[int, int]) -> bool:
    """Sizes are in bytes if they are all even, and as registers most would overlap the next row."""
    sizes = [
        (int(row[Role.COUNT]), steps.get(row.address.number, 1000))
        for row in rows
        if re.fullmatch("[0-9]{1,3}", row[Role.COUNT])
    ]
    overlapping = sum(size == 2 * step for size, step in sizes)
    return 3 * overlapping > len(sizes) and not any(size % 2 for size, _ in sizes if size > 1)


class PointReader:
    def __init__(self, rows: Sequence[Row], options: MapOptions, notes: list[str]) -> None:
        self._options = options
        self._notes = notes
        self._meanings = options.meanings()
        if options.type and not cells.parse_type(options.type):
            raise PitlampError(
                f"--type: {options.type!r} is no type; there are {', '.join(RawType)}"
            )

        undecided = [row for row in rows if not row.columns.base]
        # --table only fills in what is open, so it contradicts 30001 only if every address is such.
        is_one_table = len({row.address.modicon_table for row in undecided}) == 1
        given = options.table if is_one_table else None
        written = [(row.address, self._table_in(row) or given) for row in undecided]
        self._base = options.address_base or addresses.base_of(written, notes)
        self._has_modicon_numbers = any(row.address.modicon_table for row in undecided)
        if unused := list(dict.fromkeys(text for row in rows for text in row.columns.unused)):
            notes.append(f"these columns were not used: {', '.join(unused[:20])}; see --column")

        numbers = sorted({row.address.number for row in rows})
        self._steps = {a: b - a for a, b in pairwise(numbers)}
        self._has_only_even_steps = len(numbers) > 2 and not any(
            s % 2 for s in self._steps.values()
        )
        self._counts_bytes = _count_bytes(rows, self._steps)
        scales = [self._meant(row, Role.SCALE) for row in rows]
        bare = [
            scale.number for scale in map(cells.parse_scale, scales) if scale and not scale.sense
        ]
        self._has_fractions = any(0 < abs(number) < 1 for number in bare)
        self._has_exponents = (
            not self._has_fractions
            and ("0" in scales or any(-10 < number < -1 for number in bare))
            and all(abs(number) < 10 for number in bare)
        )
        scales += [row[role] for row in rows for role in (Role.MULTIPLIER, Role.DIVISOR)]
        self._decimal_marks = {
            match[1] for text in scales if (match := re.search(r"\b0([.,])\d", text))
        }

    def point(self, row: Row) -> Point:
        if _RESERVED.fullmatch(row[Role.NAME]) or _RESERVED.fullmatch(row[Role.TYPE]):
            raise UnusableRowError("it is reserved")
        address, table = self._place(row)
        name = row[Role.NAME] or row[Role.DESCRIPTION]
        name = (
            f"Register {name}"
            if is_reserved_name(name)
            else name or f"{table.capitalize()} {address}"
        )

        fields: dict[str, object] = {"name": name[:120].strip(), "table": table, "address": address}
        fields |= self._type(row, table) | self._meaning(row)
        if row[Role.NAME] and row[Role.DESCRIPTION]:
            fields["description"] = row[Role.DESCRIPTION][:2000]
        if cells.is_writable(row[Role.ACCESS]):
            fields["access"] = "write"
        try:
            return Point.model_validate(fields)
        except ValidationError as error:
            raise UnusableRowError(first_problem(error)) from None

    def _meant(self, row: Row, role: Role) -> str:
        text = row[role]
        return self._meanings.get(f"{role}:{text.casefold()}", text)

    def _table_in(self, row: Row) -> Table | None:
        for role in (Role.TABLE, Role.FUNCTION):
            text = self._meant(row, role)
            if table := cells.table_in_words(text):
                return table
            if role is Role.TABLE and text.isdecimal() and not self._options.table:
                raise AmbiguousMapError(
                    f"{row.place}: the table {text} may be a function code or a prefix such as 4x: "
                    f"give --column function=COLUMN, or --means table:{text}=holding and so on"
                )
            # "03/04" offers both tables, so it settles nothing.
            named = (
                cells.tables_of_functions(text) - {None}
                if role is Role.FUNCTION or not text.isdecimal()
                else set()
            )
            if len(named) == 1:
                return named.pop()
        return None

    def _base_for(self, row: Row) -> AddressBase:
        stated, table = row.columns.base, row.address.modicon_table
        if stated is None or (self._options.address_base and not row.columns.has_rival):
            return self._base
        looks_modicon = table and not table.holds_bits and self._table_in(row) in (None, table)
        is_only_said_to_count_from_one = stated is AddressBase.ONE and not row.columns.has_rival
        return AddressBase.MODICON if looks_modicon and is_only_said_to_count_from_one else stated

    def _place(self, row: Row) -> tuple[int, Table]:
        base = self._base_for(row)
        address, by_address = addresses.on_the_wire(row.address, base)
        by_column = self._table_in(row)
        is_odd_one_out = (
            base is AddressBase.MODICON and self._has_modicon_numbers and not by_address
        )
        if is_odd_one_out and not (by_column or row.section_table):
            raise UnusableRowError(f"{row.address.text} is not written like 40001, as others are")
        if address > 0xFFFF:
            raise UnusableRowError(f"the address {row.address.text} is beyond 65535")
        if by_address and by_column not in (None, by_address):
            raise UnusableRowError(f"{row.address.text} is no address of the {by_column} table")

        table = by_address or by_column or row.section_table or self._options.table
        if (
            table is None
            and any(row[role] for role in (Role.TABLE, Role.FUNCTION))
            and not self._offers_both(row)
        ):
            raise UnusableRowError(f"{row[Role.TABLE] or row[Role.FUNCTION]!r} is no table")
        if table is None:
            raise AmbiguousMapError(
                "the file does not say which table this is in: "
                "give --table holding, input, coil or discrete"
            )
        return address, table

    def _offers_both(self, row: Row) -> bool:
        return len(cells.tables_of_functions(row[Role.FUNCTION] or row[Role.TABLE]) - {None}) > 1

    def _type(self, row: Row, table: Table) -> dict[str, object]:
        if table.holds_bits:
            if (stated := cells.parse_type(row[Role.TYPE])) and stated.raw.registers > 1:
                raise UnusableRowError(
                    f"it seems to be in the {table} table, which has no {stated.raw}"
                )
            return {"type": RawType.BOOL}
        count = int(cells.parse_number(row[Role.COUNT]) or 0)
        if self._counts_bytes or "byte" in row.columns.headings.get(Role.COUNT, "").casefold():
            count = (count + 1) // 2
        kind = self._stated_type(row, count)
        is_a_bit = kind.raw is RawType.BOOL or row.address.bit.strip("0")  # 40001.0 may be a float
        fields = _part_of(kind.raw, row[Role.BIT] or (row.address.bit if is_a_bit else ""))

        if kind.raw is RawType.STRING:
            if not count and kind.length:
                self._notes.append(
                    "the number after a string's type was taken as registers, not characters"
                )
            room = self._steps.get(row.address.number, 125)
            fields["length"] = count or (kind.length and min(kind.length, room))
        elif count and count != kind.raw.registers:
            self._notes.append(
                f"a count of {count} registers does not fit {kind.raw}; the type was believed"
            )

        order = cells.parse_order(row[Role.ORDER]) or kind.order or self._options.order
        if kind.raw.registers > 1 and order is None:
            self._notes.append(
                "wide values were taken as high word first; if not, give --order cdab"
            )
        if order and (kind.raw.registers > 1 or row[Role.ORDER]) and order is not ByteOrder.ABCD:
            fields["order"] = order
        return fields

    def _stated_type(self, row: Row, count: int) -> cells.Type:
        text = self._meant(row, Role.TYPE).partition("*")[0]
        if cells.is_nothing(text) and not self._options.type:
            if count > 1 or (
                Role.TYPE not in row.columns.places and self._has_only_even_steps and not count
            ):
                raise AmbiguousMapError(
                    "the file gives no type, and its values seem to take two registers: "
                    "give --type float32, int32, uint32 or uint16"
                )
            self._notes.append("rows without a type were taken as uint16; if not, give --type")
            return cells.Type(RawType.UINT16)

        kind = cells.parse_type(self._options.type or "" if cells.is_nothing(text) else text)
        if kind is None:
            raise UnusableRowError(
                f"{text!r} is no known type; say what it is, as in --means type:{text}=int16"
            )
        wider = f"{re.sub(r'[0-9]', '', kind.raw)}{16 * count}"
        return (
            kind._replace(raw=RawType(wider))
            if not kind.is_sized and wider in list(RawType)
            else kind
        )

    def _meaning(self, row: Row) -> dict[str, object]:
        unit = "" if cells.is_nothing(row[Role.UNIT]) else row[Role.UNIT]
        labels = cells.parse_labels(unit)
        in_unit, unit = (
            (None, "") if labels else cells.scale_and_unit(re.sub(r"^\[(.*)\]$", r"\1", unit))
        )
        if len(unit) > 32:
            self._notes.append(f"{row.place}: the unit is too long to be one, and was left out")
            unit = ""

        scale = self._scale(row)
        if scale is None and (places := cells.parse_number(row[Role.DECIMALS])) and 0 < places < 10:
            self._notes.append("decimals were taken as the scale of whole numbers: 1 as 0.1")
            is_float = "float" in (cells.parse_type(row[Role.TYPE]) or [""])[0]
            scale = None if is_float else Decimal(10) ** -int(places)
        scale = (
            in_unit
            if in_unit and scale in (None, in_unit)
            else (scale or 1) * (in_unit or Decimal(1))
        )

        fields: dict[str, object] = {"unit": unit, "scale": Decimal(f"{scale:.15g}")}
        fields["offset"] = cells.parse_number(row[Role.OFFSET]) or 0
        labels = (
            labels
            or cells.parse_labels(row[Role.LABELS])
            or cells.parse_labels(row[Role.DESCRIPTION])
        )
        return fields | ({"labels": labels} if scale == 1 else {})

    def _scale(self, row: Row) -> Decimal | None:
        if in_type := cells.parse_number(self._meant(row, Role.TYPE).partition("*")[2]):
            return in_type
        for role, sense in _SCALE_ROLES.items():
            text = self._meant(row, role)
            if cells.is_nothing(text):
                continue
            if role is Role.SCALE and self._has_exponents and text == row[role]:
                raise AmbiguousMapError(
                    f"the scale {text} may be a power of ten or a number of decimals: give "
                    f"--column decimals=COLUMN, or --means scale:{text}=NUMBER for each"
                )
            scale = cells.parse_scale(self._without_grouping(text, role))
            if scale is None:
                raise UnusableRowError(
                    f"{text!r} is no scale; say what it is, as in --means {role}:{text}=0.1"
                )
            if scale.sense and scale.number > 1:
                self._notes.append(
                    f"{text} was taken to multiply the register; "
                    f"if the register is the value {text}, "
                    f"give --means {role}:{text}=1/{scale.number}"
                )
            is_divisor = (
                scale.sense or sense or self._sense_of(scale.number)
            ) is ScaleSense.DIVISOR
            return 1 / scale.number if is_divisor else scale.number
        return None

    def _without_grouping(self, text: str, role: Role) -> str:
        if not (match := re.search(r"(?<![\d.,])[1-9]\d{0,2}([.,])\d{3}(?!\d)", text)):
            return text
        if self._decimal_marks == {match[1]} or (
            match[1] == "." and not self._decimal_marks and role is not Role.DIVISOR
        ):
            return text
        if len(self._decimal_marks) == 1:
            return text.replace(match[1], "")
        raise AmbiguousMapError(
            f"in the scale {text}, the {match[1]} may mark thousands or decimals: "
            f"give --means {role}:{text}=NUMBER"
        )

    def _sense_of(self, number: Decimal) -> ScaleSense:
        if self._options.scale_is or self._has_fractions or abs(number) == 1:
            return self._options.scale_is or ScaleSense.MULTIPLIER
        raise AmbiguousMapError(
            f"a scale of {number} may multiply or divide: "
            "give --scale-is multiplier or --scale-is divisor"
        )
