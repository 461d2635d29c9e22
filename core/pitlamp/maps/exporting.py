"""A profile as CSV, which imports again without options."""

from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import Profile
from pitlamp.spreadsheet import csv_text, text_cell

_HEADER = (
    "Name",
    "Table",
    "Address (zero-based)",
    "Type",
    "Registers",
    "Bit",
    "Byte order",
    "Multiplier",
    "Value offset",
    "Unit",
    "Access",
    "Labels",
    "Description",
)


def export_map(profile: Profile) -> str:
    """With a byte-order mark, without which Excel does not take it as UTF-8."""
    return "\ufeff" + csv_text([_HEADER, *map(_row, profile.all_points)])


def _row(point: Point) -> tuple[object, ...]:
    first, width = point.bit, point.width
    if point.half and first is None:
        first, width = 0, 8
    if point.half == "high" and first is not None:
        first += 8
    # "4 to 5", as a spreadsheet would make a date of 4-5.
    bits = "" if first is None else first if width == 1 else f"{first} to {first + width - 1}"

    labels = "; ".join(f"{value}={label}" for value, label in point.labels.items())
    signal = f"A {point.signal.kind} input, scaled in the profile. " if point.signal else ""
    return (
        text_cell(point.name),
        point.table,
        point.address,
        point.type,
        len(point.addresses),
        bits,
        point.order,
        f"{point.scale:f}",
        f"{point.offset:f}",
        "" if point.signal else text_cell(point.unit),
        "R/W" if point.access == "write" else "R",
        text_cell(labels),
        text_cell((signal + point.description).strip()),
    )
