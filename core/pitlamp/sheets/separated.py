"""CSV, with whichever separator."""

import csv
import io
import re
from collections import Counter

from pitlamp.errors import PitlampError

SEPARATORS = ",;\t|"

Rows = list[tuple[int, list[str]]]
"""Each after its line or row number."""

_TRIAL_CHARACTERS = 100_000


def too_many_rows(max_rows: int) -> PitlampError:
    return PitlampError(f"the file has more than {max_rows:,} rows")


def separated_rows(text: str, separators: str, max_rows: int) -> Rows:
    text = re.sub(r"\r\n?", "\n", text).replace("\0", "").rstrip("\x1a")
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):
        return _split(text[declared.end() - 1 :], declared[1], max_rows)

    trial = text[:_TRIAL_CHARACTERS]
    regularities = {each: _regularity(_split(trial, each, max_rows)) for each in separators}
    separator = max(separators, key=regularities.__getitem__)
    if regularities[separator]:
        return _split(text, separator, max_rows)
    return _as_pasted(text, max_rows)


def _split(text: str, separator: str, max_rows: int) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            if row:
                rows.append((line, row))
            line = reader.line_num + 1
            if len(rows) > 2 * max_rows:  # some may yet prove blank
                raise too_many_rows(max_rows)
    except csv.Error as error:
        raise PitlampError(
            f"line {line} cannot be read, perhaps for a stray quote: {error}"
        ) from None
    return rows


def _as_pasted(text: str, max_rows: int) -> Rows:
    """From a document, with runs of spaces between the columns."""
    lines = [(number, line) for number, line in enumerate(io.StringIO(text), 1) if line.strip()]
    if len(lines) > max_rows:
        raise too_many_rows(max_rows)
    return [(number, re.split(r" {2,}", line.strip())) for number, line in lines]


def _regularity(rows: Rows) -> tuple[int, int] | tuple[()]:
    """The right separator splits the most rows, and gives a number a cell of its own."""
    split = [row for _, row in rows if len(row) > 1]
    if not split:
        return ()
    with_a_number = sum(
        any(re.fullmatch(r"\d[\dA-Fa-fxXhH]*", cell.strip()) for cell in row) for row in split
    )
    ((_, of_the_usual_width),) = Counter(map(len, split)).most_common(1)
    return with_a_number + len(split), of_the_usual_width
