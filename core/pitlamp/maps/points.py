"""Reads one row as a point, in the light of what the whole map shows."""

import re
from collections.abc import Sequence
from decimal import Decimal

from pydantic import ValidationError

from pitlamp.errors import first_problem
from pitlamp.maps import cells
from pitlamp.maps.data_types import TypeReader
from pitlamp.maps.headings import Role
from pitlamp.maps.options import MapOptions
from pitlamp.maps.places import PlaceReader
from pitlamp.maps.rows import Row, UnusableRowError
from pitlamp.maps.scales import ScaleReader
from pitlamp.model import is_reserved_name
from pitlamp.profiles.point import Point

_RESERVED = re.compile(r"\W*(reserved?|reserviert|spare|unused|not used)\b[\W\d]*", re.IGNORECASE)


class PointReader:
    def __init__(self, rows: Sequence[Row], options: MapOptions, notes: list[str]) -> None:
        self._notes = notes
        self._types = TypeReader(rows, options, notes)
        self._places = PlaceReader(rows, options, notes)
        self._scales = ScaleReader(rows, options, notes)
        if unused := list(dict.fromkeys(text for row in rows for text in row.columns.unused)):
            notes.append(f"these columns were not used: {', '.join(unused[:20])}; see --column")

    def point(self, row: Row) -> Point:
        if _RESERVED.fullmatch(row[Role.NAME]) or _RESERVED.fullmatch(row[Role.TYPE]):
            raise UnusableRowError("it is reserved")
        address, table = self._places.place_of(row)
        name = row[Role.NAME] or row[Role.DESCRIPTION] or f"{table.capitalize()} {address}"
        if is_reserved_name(name):
            name = f"Register {name}"

        fields: dict[str, object] = {"name": name[:120].strip(), "table": table, "address": address}
        fields |= self._types.fields_of(row, table) | self._meaning(row)
        if row[Role.NAME] and row[Role.DESCRIPTION]:
            fields["description"] = row[Role.DESCRIPTION][:2000]
        if cells.is_writable(row[Role.ACCESS]):
            fields["access"] = "write"
        try:
            return Point.model_validate(fields)
        except ValidationError as error:
            raise UnusableRowError(first_problem(error)) from None

    def _meaning(self, row: Row) -> dict[str, object]:
        """The unit's cell may hold a scale too, or labels instead."""
        cell = "" if cells.is_nothing(row[Role.UNIT]) else row[Role.UNIT]
        labels = cells.parse_labels(cell)
        in_unit, unit = cells.scale_and_unit("" if labels else re.sub(r"^\[(.*)\]$", r"\1", cell))
        if len(unit) > 32:
            self._notes.append(f"{row.place}: the unit is too long to be one, and was left out")
            unit = ""

        scale = self._scales.scale_of(row, in_unit)
        offset = cells.parse_number(row[Role.OFFSET]) or 0
        fields = {"unit": unit, "scale": Decimal(f"{scale:.15g}"), "offset": offset}
        if scale == 1:
            fields["labels"] = (
                labels
                or cells.parse_labels(row[Role.LABELS])
                or cells.parse_labels(row[Role.DESCRIPTION])
            )
        return fields
