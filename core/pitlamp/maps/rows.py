"""Finds the tables in a sheet, and the rows in them that describe a register."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pitlamp.maps import addresses, cells
from pitlamp.maps.headings import Columns, Role, columns_of, is_header
from pitlamp.maps.options import MapOptions
from pitlamp.sheets.reading import Sheet
from pitlamp.sheets.separated import Rows
from pitlamp.tables import Table


class UnusableRowError(Exception):
    """The row is skipped, for this reason."""


class Skipped(NamedTuple):
    place: str
    reason: str


@dataclass(frozen=True)
class Row:
    place: str
    cells: list[str]
    columns: Columns
    address: addresses.Written
    section_table: Table | None
    """What a title above it, or the sheet's name, says."""
    meanings: Mapping[str, str]

    def __getitem__(self, role: Role) -> str:
        return self.columns.cell(self.cells, role)

    def meant(self, role: Role) -> str:
        """The cell, or what the user has said that it means."""
        text = self[role]
        return self.meanings.get(f"{role}:{text.casefold()}", text)


def rows_in(sheet: Sheet, options: MapOptions) -> Iterator[Row | Skipped]:
    """Nothing at all if the sheet has no header, and its columns are not named."""
    named, meanings = options.columns(), options.meanings()
    starts = [at for at, (_, row) in enumerate(sheet.rows) if is_header(row, named)]
    is_headless = not starts and "address" in named
    if is_headless:
        starts = [-1]
    table = cells.table_in_a_title(sheet.name)

    for number, row in sheet.rows[: max(starts[0], 0)] if starts else ():
        table = cells.table_in_a_title(" ".join(row).strip()) or table
        yield Skipped(sheet.place_of(number), "it is above the header")

    for start, end in zip(starts, [*starts[1:], len(sheet.rows)], strict=False):
        body = sheet.rows[start + 1 : end]
        header = [] if is_headless else sheet.rows[start][1]
        columns = columns_of(header, [row for _, row in body], named)
        if not body:
            yield Skipped(sheet.place_of(sheet.rows[start][0]), "it is a header with no rows")
        heading = columns.headings.get(Role.ADDRESS, "")
        texts = [columns.cell(row, Role.ADDRESS) for _, row in body]
        is_hex = addresses.are_hex(heading, list(filter(None, texts)))
        table = cells.table_in_a_title(heading) or table

        for (number, row), text in zip(body, _with_dittos(texts, body, columns), strict=True):
            filled = [cell for cell in row if cell]
            table = cells.table_in_words(columns.cell(row, Role.TABLE)) or table  # blank is ditto
            address = addresses.parse(text, is_hex=is_hex)
            if address and (len(filled) > 1 or len(columns.places) == 1):
                yield Row(sheet.place_of(number), row, columns, address, table, meanings)
            elif address:
                yield Skipped(sheet.place_of(number), f"it has only an address, {text}")
            elif len(set(filled)) == 1:
                table = cells.table_in_a_title(filled[0]) or table
                yield Skipped(sheet.place_of(number), f"it is a title or a note: {filled[0]:.60}")
            else:
                reason = f"{text!r:.40} is no address" if text else "it has no address"
                yield Skipped(sheet.place_of(number), reason)


def _with_dittos(texts: list[str], body: Rows, columns: Columns) -> Iterator[str]:
    """The bits of a word often have its address only once."""
    above = ""
    for text, (_, row) in zip(texts, body, strict=True):
        above = text or (above if columns.cell(row, Role.BIT)[:1].isdigit() else "")
        yield above
