"""A vendor's spreadsheet as a profile. What it leaves open is asked, or said; never hidden."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, count

from pitlamp.errors import PitlampError
from pitlamp.maps.options import AmbiguousMapError, MapOptions
from pitlamp.maps.points import PointReader
from pitlamp.maps.rows import Row, Skipped, UnusableRowError, rows_in
from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import MOST_POINTS, Profile
from pitlamp.sheets.reading import Sheet, read_sheets


@dataclass
class Imported:
    profile: Profile
    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def summary(self) -> list[dict[str, object]]:
        return [
            {
                "name": point.name,
                "table": point.table,
                "address": point.address,
                "type": point.type,
                "scale": _as_json_number(point.scale),
                "unit": point.unit,
            }
            for point in self.profile.points
        ]


def import_map(content: bytes, options: MapOptions) -> Imported:
    notes: list[str] = []
    found = _all_rows(read_sheets(content, options.encoding, notes), options, notes)
    reader = PointReader([row for row in found if isinstance(row, Row)], options, notes)

    points, skipped = [], []
    for row in found:
        if isinstance(row, Skipped):
            skipped.append(row)
            continue
        try:
            points.append(reader.point(row))
        except UnusableRowError as error:
            skipped.append(Skipped(row.place, str(error)))
        except PitlampError as error:
            raise type(error)(f"{row.place}: {error}") from None

    if not points:
        reasons = (f"{place}: {reason}" for place, reason in skipped[-5:])
        raise PitlampError("\n".join(["no row describes a register", *reasons]))
    if len(points) > MOST_POINTS:
        raise PitlampError(f"a profile has {MOST_POINTS:,} points at most; choose a --sheet")
    profile = Profile(version=1, points=_uniquely_named(points, notes))
    return Imported(profile, skipped, list(dict.fromkeys(notes)))


def _all_rows(
    sheets: Sequence[Sheet], options: MapOptions, notes: list[str]
) -> list[Row | Skipped]:
    names = [sheet.name for sheet in sheets]
    if unknown := [name for name in options.sheet if name not in names]:
        known = ", ".join(map(repr, names))
        raise PitlampError(f"there is no sheet {unknown[0]!r}; there are {known}")

    found: list[Row | Skipped] = []
    for sheet in sheets:
        if sheet.rows and (not options.sheet or sheet.name in options.sheet):
            rows = list(rows_in(sheet, options))
            if not rows:
                notes.append(
                    f"the sheet {sheet.name!r} has no header with an address, and was left out"
                )
            found += rows
    if not found:
        example = next(row for sheet in sheets for _, row in sheet.rows)
        shown = ", ".join(f"{n}: {cell!r:.30}" for n, cell in enumerate(example[:12], start=1))
        raise AmbiguousMapError(
            "no header with an address and a name was found: name the columns, as in "
            f"--column address=1 --column name=2. The first row has {shown}"
        )
    return found


def _uniquely_named(points: Sequence[Point], notes: list[str]) -> list[Point]:
    named: dict[str, Point] = {}
    for point in points:
        stem = point.name[:90]
        numbered = (f"{stem} ({point.table} {point.address}, {n})" for n in count(len(named) + 1))
        choices = chain([point.name, f"{stem} ({point.address})"], numbered)
        name = next(name for name in choices if name not in named)
        named[name] = point.model_copy(update={"name": name})
    if renamed := sum(name != point.name for name, point in zip(named, points, strict=True)):
        notes.append(f"{renamed} names were taken already, and have their address added")
    return list(named.values())


def _as_json_number(number: Decimal) -> int | float:
    return int(number) if number == int(number) else float(number)
