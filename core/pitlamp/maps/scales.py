"""What a row's register is to be multiplied by."""

import re
from collections.abc import Sequence
from decimal import Decimal

from pitlamp.maps import cells
from pitlamp.maps.headings import Role
from pitlamp.maps.options import AmbiguousMapError, MapOptions, ScaleSense
from pitlamp.maps.rows import Row, UnusableRowError

_SENSES = {
    Role.MULTIPLIER: ScaleSense.MULTIPLIER,
    Role.DIVISOR: ScaleSense.DIVISOR,
    Role.SCALE: None,
}
_MAY_BE_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,])\d{3}(?!\d)")
_FRACTION = re.compile(r"\b0([.,])\d")


class ScaleReader:
    def __init__(self, rows: Sequence[Row], options: MapOptions, notes: list[str]) -> None:
        self._given_sense = options.scale_is
        self._notes = notes

        texts = [row.meant(Role.SCALE) for row in rows]
        bare = [each.number for each in map(cells.parse_scale, texts) if each and not each.sense]
        self._has_fractions = any(0 < abs(number) < 1 for number in bare)
        self._has_exponents = (
            not self._has_fractions
            and ("0" in texts or any(-10 < number < -1 for number in bare))
            and all(abs(number) < 10 for number in bare)
        )
        texts += [row[role] for row in rows for role in (Role.MULTIPLIER, Role.DIVISOR)]
        self._decimal_marks = {match[1] for match in map(_FRACTION.search, texts) if match}

    def scale_of(self, row: Row, in_unit: Decimal | None) -> Decimal:
        """`in_unit` is what the unit's cell gives, which may only repeat the scale's."""
        scale = self._stated(row) or self._by_decimals(row)
        if scale and in_unit and scale != in_unit:
            return scale * in_unit
        return in_unit or scale or Decimal(1)

    def _stated(self, row: Row) -> Decimal | None:
        if in_type := cells.parse_number(row.meant(Role.TYPE).partition("*")[2]):
            return in_type
        role = next((role for role in _SENSES if not cells.is_nothing(row.meant(role))), None)
        return None if role is None else self._in_column(row, role)

    def _in_column(self, row: Row, role: Role) -> Decimal:
        text = row.meant(role)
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
                f"{text} was taken to multiply the register; if the register is the value {text}, "
                f"give --means {role}:{text}=1/{scale.number}"
            )
        sense = scale.sense or _SENSES[role] or self._sense_of(scale.number)
        return 1 / scale.number if sense is ScaleSense.DIVISOR else scale.number

    def _by_decimals(self, row: Row) -> Decimal | None:
        places = cells.parse_number(row[Role.DECIMALS])
        if places is None or not 0 < places < 10:
            return None
        self._notes.append("decimals were taken as the scale of whole numbers: 1 as 0.1")
        kind = cells.parse_type(row[Role.TYPE])
        return None if kind and "float" in kind.raw else Decimal(10) ** -int(places)

    def _without_grouping(self, text: str, role: Role) -> str:
        if not (match := _MAY_BE_GROUPED.search(text)):
            return text
        mark = match[1]
        is_likely_decimal = mark == "." and not self._decimal_marks and role is not Role.DIVISOR
        if self._decimal_marks == {mark} or is_likely_decimal:
            return text
        if len(self._decimal_marks) == 1:
            return text.replace(mark, "")
        raise AmbiguousMapError(
            f"in the scale {text}, the {mark} may mark thousands or decimals: "
            f"give --means {role}:{text}=NUMBER"
        )

    def _sense_of(self, number: Decimal) -> ScaleSense:
        if self._given_sense:
            return self._given_sense
        if self._has_fractions or abs(number) == 1:
            return ScaleSense.MULTIPLIER
        raise AmbiguousMapError(
            f"a scale of {number} may multiply or divide: "
            "give --scale-is multiplier or --scale-is divisor"
        )
