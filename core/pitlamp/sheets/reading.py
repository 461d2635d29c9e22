"""A file's cells as text, however it was saved."""

import re
import unicodedata
from typing import NamedTuple

from pitlamp.errors import PitlampError
from pitlamp.sheets.code_pages import text_of
from pitlamp.sheets.separated import SEPARATORS, Rows, separated_rows, too_many_rows
from pitlamp.sheets.workbooks import is_a_workbook, worksheets_in
from pitlamp.terminal import printable

MAX_BYTES = 10 * 2**20
MAX_ROWS = 50_000

_KEPT_AS_TEXT = re.compile(r"""^'(?=[=+@\d-])|^="(.*)"$""")
"""How spreadsheets are told to keep text as text."""


class Sheet(NamedTuple):
    name: str
    rows: Rows
    """Blank ones are left out."""

    def place_of(self, number: int) -> str:
        return f"{self.name}, row {number}" if self.name else f"line {number}"


def read_sheets(
    content: bytes,
    encoding: str | None,
    notes: list[str],
    *,
    separators: str = SEPARATORS,
    max_rows: int = MAX_ROWS,
) -> list[Sheet]:
    if len(content) > MAX_BYTES:
        raise PitlampError(f"the file is larger than {MAX_BYTES:,} bytes")
    if content.startswith(b"%PDF"):
        raise PitlampError("this is a PDF: copy its table into a spreadsheet first")

    if is_a_workbook(content):
        as_saved = worksheets_in(content)
    else:
        as_saved = [("", separated_rows(text_of(content, encoding, notes), separators, max_rows))]
    sheets = [Sheet(name, _cleaned_rows(rows)) for name, rows in as_saved]

    if not any(sheet.rows for sheet in sheets):
        raise PitlampError("the file is empty")
    if sum(len(sheet.rows) for sheet in sheets) > max_rows:
        raise too_many_rows(max_rows)
    return sheets


def _cleaned_rows(rows: Rows) -> Rows:
    cleaned = ((number, [cell and _cleaned(cell) for cell in row]) for number, row in rows)
    return [(number, row) for number, row in cleaned if any(row)]


def _cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).replace("\N{MINUS SIGN}", "-")
    if not text.isprintable():  # invisible marks go without leaving a space
        text = printable("".join(char for char in text if unicodedata.category(char) != "Cf"))
    return _KEPT_AS_TEXT.sub(r"\1", " ".join(text.split()))
