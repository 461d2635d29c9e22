"""Numbers in a table, whichever decimal mark it uses."""

import re
from collections.abc import Sequence
from enum import StrEnum
from math import isfinite

from pitlamp.errors import PitlampError


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _spelling(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {DecimalMark.POINT: _spelling(".", ","), DecimalMark.COMMA: _spelling(",", ".")}
_TO_PLAIN = {
    DecimalMark.POINT: str.maketrans("", "", ", '\u2019"),
    DecimalMark.COMMA: str.maketrans(",", ".", ". '\u2019"),
}


def is_number(text: str) -> bool:
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def number(line: int, text: str, mark: DecimalMark) -> float:
    if not _SPELLINGS[mark].fullmatch(text):
        kind = f" with a decimal {mark}" if is_number(text) else ""
        raise PitlampError(f"line {line}: {text[:40]!r} is not a number{kind}")
    value = float(text.translate(_TO_PLAIN[mark]))
    if not isfinite(value):
        raise PitlampError(f"line {line}: {text[:40]!r} is too large")
    return value


def decimal_mark(
    cells: Sequence[tuple[int, str]], has_semicolons: bool, notes: list[str]
) -> DecimalMark:
    """The first number that can be read in one way only settles it for all."""
    for _, text in cells:
        marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]

    for line, text in cells:
        if "," in text and is_number(text):
            if not has_semicolons:
                raise PitlampError(
                    f"line {line}: the comma in {text!r} may mark decimals or thousands:"
                    " give --decimal comma or --decimal point"
                )
            notes.append(
                f"line {line}: the comma in {text!r} was read as a decimal mark;"
                " if it marks thousands, give --decimal point"
            )
            return DecimalMark.COMMA
    if has_semicolons and any("." in text for _, text in cells):
        notes.append(
            "points were read as decimal marks; if they mark thousands, give --decimal comma"
        )
    return DecimalMark.POINT
