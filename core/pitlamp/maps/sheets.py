"""A file's cells as text, however it was saved."""

import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from typing import Any, NamedTuple

from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError

MAX_BYTES = 10 * 2**20
MAX_UNPACKED_BYTES = 100 * 2**20
MAX_ROWS = 50_000
MAX_CELLS = 20_000_000
SEPARATORS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CELL_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,7})"')


class Sheet(NamedTuple):
    name: str
    rows: list[tuple[int, list[str]]]
    """Each with its line or row number. Blank ones are left out."""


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
    if content.startswith(_WORKBOOKS):
        sheets = _workbook(content)
    else:
        sheets = [Sheet("", _separated_rows(_text(content, encoding, notes), separators, max_rows))]

    if not any(sheet.rows for sheet in sheets):
        raise PitlampError("the file is empty")
    if sum(len(sheet.rows) for sheet in sheets) > max_rows:
        raise PitlampError(f"the file has more than {max_rows:,} rows")
    return sheets


def _cleaned(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    text = unicodedata.normalize("NFC", str(cell)).replace("\N{MINUS SIGN}", "-")
    text = "".join(
        char if char.isprintable() else " " for char in text if unicodedata.category(char) != "Cf"
    )
    # How spreadsheets are told to keep text as text.
    return re.sub(r"""^'(?=[=+@\d-])|^="(.*)"$""", r"\1", " ".join(text.split()))


def _numbered(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    cleaned = (
        (number, [_cleaned(cell) if cell != "" else "" for cell in row]) for number, row in rows
    )
    return [(number, row) for number, row in cleaned if any(row)]


def _text(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if (
        encoding is None
        and content[:400].count(0) > len(content[:400]) / 4
        and not marked_encoding(content)
    ):
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or marked_encoding(content) or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise PitlampError(f"there is no encoding named {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise PitlampError(f"the file is not in the encoding {encoding}") from None

    lenient = content.decode("utf-8-sig", errors="replace")
    damaged = lenient.count("\N{REPLACEMENT CHARACTER}")
    if sum(not char.isascii() for char in lenient) > 3 * damaged:
        notes.append(f"the file is UTF-8, but for {damaged} damaged characters")
        return lenient
    guess = _code_page(content)
    notes.append(
        f"the file is not UTF-8 and was read as {guess}; if names look wrong, give --encoding"
    )
    return content.decode(guess, errors="replace")


def _code_page(content: bytes) -> str:
    # Western text has its odd bytes in ones and twos among plain letters; other scripts have runs.
    runs = re.findall(rb"[\x80-\xff]+", content)
    if 2 * sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)):
        is_dos = b"\xf8C" in content and b"\xb0C" not in content  # degrees Celsius
        return "cp850" if is_dos else "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(content).best()
    return best.encoding if best else "cp1252"


def _separated_rows(text: str, separators: str, max_rows: int) -> list[tuple[int, list[str]]]:
    text = re.sub(r"\r\n?", "\n", text).replace("\0", "").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        return _numbered(_split(text[declared.end() - 1 :], declared[1], max_rows))

    separator = max(
        separators, key=lambda each: _regularity(_split(text[:100_000], each, max_rows))
    )
    if not _regularity(_split(text[:100_000], separator, max_rows)):  # as pasted from a document
        rows = [re.split(r" {2,}", line.strip()) for line in text.split("\n", max_rows + 1)]
        return _numbered(list(enumerate(rows, start=1)))
    return _numbered(_split(text, separator, max_rows))


def _split(text: str, separator: str, max_rows: int) -> list[tuple[int, list[str]]]:
    reader, rows, line = (
        csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True),
        [],
        1,
    )
    try:
        for row in reader:
            if row:
                rows.append((line, row))
            line = reader.line_num + 1
            if len(rows) > 2 * max_rows:
                raise PitlampError(f"the file has more than {max_rows:,} rows")
    except csv.Error as error:
        raise PitlampError(
            f"line {line} cannot be read, perhaps for a stray quote: {error}"
        ) from None
    return rows


def _regularity(rows: list[tuple[int, list[str]]]) -> tuple[int, int] | tuple[()]:
    """The right separator splits the most rows, and gives a number a cell of its own."""
    widths = Counter(len(row) for _, row in rows if len(row) > 1)
    with_a_number = sum(
        any(re.fullmatch(r"\d[\dA-Fa-fxXhH]*", cell.strip()) for cell in row)
        for _, row in rows
        if len(row) > 1
    )
    return (with_a_number + widths.total(), widths.most_common(1)[0][1]) if widths else ()


def _workbook(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if content.startswith(b"PK"):
            _refuse_a_bomb(zipfile.ZipFile(io.BytesIO(content)))
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = []
        for each in workbook.sheets_metadata:
            if each.typ == SheetTypeEnum.WorkSheet:
                sheet = workbook.get_sheet_by_name(each.name)
                rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
                # A cell that is merged downwards speaks for each of its rows.
                for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                    for row in rows[top + 1 : bottom + 1]:
                        row[left : left + 1] = rows[top][left : left + 1]
                sheets.append(Sheet(each.name, _numbered(list(enumerate(rows, start=1)))))
    except (
        CalamineError,
        zipfile.BadZipFile,
        NotImplementedError,
        RuntimeError,
        zlib.error,
    ) as error:
        raise PitlampError(f"the workbook cannot be read: {error}") from None
    return sheets


def _refuse_a_bomb(package: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in package.infolist()) > MAX_UNPACKED_BYTES:
        raise PitlampError(f"the workbook unpacks to more than {MAX_UNPACKED_BYTES:,} bytes")

    # The reader fills the whole rectangle, so one cell in a far corner would take all memory.
    for name in package.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            cells = _CELL_REFERENCE.findall(package.read(name))
            width = max((26 ** len(letters) for letters, _ in cells), default=0)
            if width * max((int(row) for _, row in cells), default=0) > MAX_CELLS:
                raise PitlampError("a sheet reaches too far: clear the cells beyond its table")
