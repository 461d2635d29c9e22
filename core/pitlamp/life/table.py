"""Readings of wear from a table of two columns: age, then value."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from pitlamp.errors import PitlampError
from pitlamp.life.numbers import DecimalMark, decimal_mark, is_number, number
from pitlamp.sheets.reading import Sheet, read_sheets
from pitlamp.sheets.separated import SEPARATORS, Rows

MAX_ROWS = 500_000

_MISSING = re.compile(r"|-+|[\u2013\u2014?]|#?n/?a|nan|null|none", re.IGNORECASE)
_AGE_HEADING = re.compile(r"(age|cycles?|date|days?|hours?|time|timestamp)\b", re.IGNORECASE)


class WearTable(NamedTuple):
    readings: list[tuple[float, float]]
    age_unit: str | None
    """Days if the ages are times, or else their column's heading."""
    notes: list[str]
    """What was left out or assumed."""


class _Entry(NamedTuple):
    line: int
    age: str
    value: str


def read_wear(
    content: bytes, encoding: str | None = None, mark: DecimalMark | None = None
) -> WearTable:
    notes: list[str] = []
    separators = _likely_separators(content)
    sheets = read_sheets(content, encoding, notes, separators=separators, max_rows=MAX_ROWS)
    heading, rows = _heading_and_body(_rows_of_only_table(sheets), notes)
    entries = _complete(_entries(rows, heading), notes)

    is_dated = _moment(entries[0].age) is not None
    cells = [(line, text) for line, age, value in entries for text in (age, value)]
    mark = mark or decimal_mark(cells, separators == ";", notes)
    values = [number(line, value, mark) for line, _, value in entries]
    if is_dated:
        notes.append("the ages are times, so the forecast is in days")
        return WearTable(list(zip(_days(entries), values, strict=True)), "days", notes)
    if not is_number(entries[0].age):
        raise PitlampError(
            f"line {entries[0].line}: {entries[0].age[:40]!r} is no age:"
            " write a number, or a time as 2026-03-01T14:30:00"
        )
    ages = [number(line, age, mark) for line, age, _ in entries]
    unit = heading[0] if len(heading) == 2 else None
    return WearTable(list(zip(ages, values, strict=True)), unit, notes)


def _likely_separators(content: bytes) -> str:
    """Decimal commas split rows as evenly as a separator does, so any other comes first."""
    lines = sum(1 for line in content.splitlines() if line.strip(b"\0 "))
    return next((each for each in ";\t|" if 2 * content.count(each.encode()) > lines), SEPARATORS)


def _rows_of_only_table(sheets: list[Sheet]) -> Rows:
    filled = [sheet for sheet in sheets if sheet.rows]
    tables = [sheet for sheet in filled if any(_is_reading(row) for _, row in sheet.rows)] or filled
    if len(tables) > 1:
        names = ", ".join(sheet.name for sheet in tables)
        raise PitlampError(f"there are several sheets ({names}): save the one to use on its own")
    rows = [(line, row) for line, row in tables[0].rows if not re.match(r"#(?!N/A)", row[0])]
    if all(len(row) == 1 for _, row in rows):  # one space between the columns
        return [(line, row[0].rsplit(" ", 1)) for line, row in rows]
    return rows


def _is_reading(row: list[str]) -> bool:
    """Or meant as one: a mistyped first reading must not pass for a title."""
    age, *others = [cell for cell in row if cell]
    if not others:
        return False
    return is_number(age) or bool(_moment(age)) or (age[0].isdigit() and is_number(others[0]))


def _heading_and_body(rows: Rows, notes: list[str]) -> tuple[list[str], Rows]:
    first = next((at for at, (_, row) in enumerate(rows) if _is_reading(row)), None)
    if first is None:
        example = f"; line {rows[-1][0]} has {' | '.join(rows[-1][1])[:60]!r}" if rows else ""
        raise PitlampError(f"no row has an age (a number or an ISO time), then a value{example}")

    heading: list[str] = []
    for line, row in rows[:first]:
        cells = [cell for cell in row if cell]
        if any(map(is_number, cells)):
            notes.append(f"line {line} was left out, as it is not an age and a value")
        elif len(cells) == 2:
            heading = cells
            _check_order(line, heading, notes)
    return heading, rows[first:]


def _check_order(line: int, heading: list[str], notes: list[str]) -> None:
    first, second = heading
    if _AGE_HEADING.match(first) or not _AGE_HEADING.fullmatch(second):
        return
    if second.lower() not in ("time", "hours", "days"):  # how long a job takes may be its wear
        raise PitlampError(f"line {line}: the age, {second!r}, must be the first column")
    notes.append(f"line {line}: {first!r} was read as the age, and {second!r} as the value")


def _entries(rows: Rows, heading: list[str]) -> list[_Entry]:
    age_at, value_at, *_ = (at for at, cell in enumerate(rows[0][1]) if cell)
    entries = []
    for line, row in rows:
        if any(cell for at, cell in enumerate(row) if at not in (age_at, value_at)):
            raise PitlampError(
                f"line {line} has more than two columns: keep the age and the value,"
                " and quote a number that has a comma"
            )
        padded = row + [""] * (value_at + 1 - len(row))
        if [padded[age_at], padded[value_at]] != heading:  # as where two files were joined
            entries.append(_Entry(line, padded[age_at], padded[value_at]))
    return entries


def _complete(entries: list[_Entry], notes: list[str]) -> list[_Entry]:
    gaps = {
        line for line, age, value in entries if _MISSING.fullmatch(age) or _MISSING.fullmatch(value)
    }
    if len(gaps) == len(entries):
        raise PitlampError(f"from line {min(gaps)} on, every row lacks its age or its value")
    if gaps:
        notes.append(
            f"rows left out for lack of an age or a value: {len(gaps):,}, first on line {min(gaps)}"
        )
    return [entry for entry in entries if entry.line not in gaps]


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if re.match(r"\d{4}-", text) else None
    except ValueError:
        return None


def _days(entries: list[_Entry]) -> list[float]:
    moments: list[datetime] = []
    for line, age, _ in entries:
        moment = _moment(age)
        if moment is None:
            raise PitlampError(f"line {line}: {age[:40]!r} is no time: write 2026-03-01T14:30:00")
        if moments and bool(moment.tzinfo) != bool(moments[0].tzinfo):
            raise PitlampError(f"line {line}: give every time a zone, or none of them")
        moments.append(moment)
    return [(moment - moments[0]) / timedelta(days=1) for moment in moments]
