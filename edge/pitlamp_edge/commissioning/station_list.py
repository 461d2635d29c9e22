"""A spreadsheet of stations, as a poller's assets."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pydantic import ValidationError

from pitlamp.documents import refuse_repeats
from pitlamp.errors import PitlampError, first_problem
from pitlamp.maps import cells
from pitlamp.profiles.assets import Asset
from pitlamp.profiles.polling import RawRead
from pitlamp.sheets.reading import Sheet, read_sheets
from pitlamp.tables import Table

_EMPTY_REPLY_BYTES = 5
_HEADINGS = {
    "unit": "unit|unit id|unit address|slave|slave id|slave address|modbus address|modbus id"
    "|station address|station number|station no|station id|device id|id|address",
    "name": "name|station name|station|site|location",
    "duty": "duty|function",
    "profile": "profile|equipment|type",
    "table": "table|register type",
    "first": "first register|first address|start|start address|start register",
    "count": "registers|register count|count|quantity|length",
    "bytes": "reply bytes|bytes|reply size",
}
_COMMENT_OR_TOTAL = re.compile(r"#(?![\w/]+[!?]$|N/A$)|(total|sum)\W*$", re.IGNORECASE)
"""A formula's error, such as #REF!, is no comment."""

_Row = dict[str, str]


class StationList(NamedTuple):
    assets: list[Asset]
    notes: list[str]


def read_station_list(content: bytes, encoding: str | None = None) -> StationList:
    """Several rows may describe one unit, each with another block of its registers."""
    notes: list[str] = []
    assets: dict[int, Asset] = {}
    for place, row in _rows(read_sheets(content, encoding, notes), notes):
        try:
            asset = _asset(row)
            assets[asset.unit] = _joined(assets.get(asset.unit, asset), asset)
            refuse_repeats("the name", [each.name for each in assets.values() if each.name])
        except ValidationError as error:
            raise PitlampError(f"{place}: {first_problem(error)}") from None
        except ValueError as error:
            raise PitlampError(f"{place}: {error}") from None
    if not assets:
        raise PitlampError(
            "found no stations: the file needs a row of headings, with `unit` and "
            "one of `profile`, `registers` and `reply bytes`, and rows below it"
        )
    return StationList(list(assets.values()), notes)


def _rows(sheets: list[Sheet], notes: list[str]) -> Iterator[tuple[str, _Row]]:
    for sheet in sheets:
        columns: dict[str, int] = {}
        for number, row in sheet.rows:
            place = sheet.place_of(number)
            if headings := _columns(row):
                columns = headings
            elif columns:
                padded = row + [""] * (max(columns.values()) + 1 - len(row))
                if _is_a_station(padded, columns["unit"]):
                    yield place, {role: padded[at] for role, at in columns.items()}
                else:
                    notes.append(f"{place} is left out, as it is no station")


def _is_a_station(row: list[str], unit_column: int) -> bool:
    filled = list(filter(None, row))
    is_a_remark = len(filled) == 1 and not row[unit_column][:1].isdigit()
    return not (is_a_remark or _COMMENT_OR_TOTAL.match(filled[0]))


def _columns(row: list[str]) -> dict[str, int]:
    words = [" ".join(re.findall(r"[a-z]+", cell.casefold())) for cell in row]
    columns = {}
    for role, headings in _HEADINGS.items():
        if found := [words.index(heading) for heading in headings.split("|") if heading in words]:
            columns[role] = found[0]
    if "unit" not in columns and "station" in words:
        columns["unit"] = words.index("station")
        if columns.get("name") == columns["unit"]:
            del columns["name"]
    return columns if "unit" in columns and columns.keys() & {"profile", "count", "bytes"} else {}


def _asset(row: _Row) -> Asset:
    unit, first, count, size = (_whole(row, role) for role in ("unit", "first", "count", "bytes"))
    if unit is None:
        raise ValueError("it has no unit address")
    if count is None and size is not None:
        count = max(1, (size - _EMPTY_REPLY_BYTES + 1) // 2)
    if count is None and not row.get("profile"):
        raise ValueError("it gives neither a profile nor how many registers to read")

    table = cells.table_in_words(row["table"]) if row.get("table") else Table.HOLDING
    if table is None:
        raise ValueError(f"{row['table']!r} is no table; write holding, input, coil or discrete")
    reads = [] if count is None else [RawRead(table=table, address=first or 0, count=count)]
    words = {role: row[role] for role in ("name", "duty", "profile") if row.get(role)}
    return Asset.model_validate({"unit": unit, "reads": reads, **words})


def _whole(row: _Row, role: str) -> int | None:
    cell = row.get(role, "")
    if not cell:
        return None
    if re.fullmatch(r"0[xX][0-9A-Fa-f]{1,4}", cell):
        return int(cell, 16)
    number = cells.parse_number(cell)
    is_grouped = re.search(r"[.,]\d{3}$", cell)  # 1,000 could be one or a thousand
    if number is not None and number == int(number) and not is_grouped:
        return int(number)
    raise ValueError(f"{cell[:40]!r} is not plainly a whole number")


def _joined(first: Asset, other: Asset) -> Asset:
    for key in ("name", "duty", "profile"):
        if getattr(other, key) not in (None, getattr(first, key)):
            raise ValueError(f"unit {first.unit} is there already, with another {key}")
    more = [read for read in other.reads if read not in first.reads]
    return first.model_copy(update={"reads": first.reads + more})
