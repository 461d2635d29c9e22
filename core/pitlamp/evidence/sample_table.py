"""A bundle's samples as CSV, which reads back exactly and which no spreadsheet will run."""

import csv
import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import TextIO

from pitlamp.errors import PitlampError
from pitlamp.evidence.report import Row
from pitlamp.model import Quality
from pitlamp.spreadsheet import number_cell, text_cell
from pitlamp.times import from_datetime, to_datetime, to_iso

_HEADER = ["time", "point", "value", "text", "quality"]
_LONGEST_LINE = 10_000
_QUALITIES = {quality.label: quality for quality in Quality}


def copied_to(file: TextIO, rows: Iterable[Row]) -> Iterator[Row]:
    """Writes each row as it passes, so that a report and its table come from the same ones."""
    writer = csv.writer(file)
    writer.writerow(_HEADER)
    for row in rows:
        writer.writerow(
            [
                to_iso(to_datetime(row.time)),
                f"'{row.point}" if row.point.startswith("'") else text_cell(row.point),
                number_cell(row.value),
                "" if row.text is None else f"'{row.text}",
                row.quality.label,
            ]
        )
        yield row


def rows_in(file: TextIO) -> Iterator[Row]:
    reader = csv.reader(iter(lambda: file.readline(_LONGEST_LINE), ""), strict=True)
    try:
        if next(reader, None) != _HEADER:
            raise ValueError
        for time, point, value, text, quality in reader:
            if value and not math.isfinite(float(value)):
                raise ValueError
            yield Row(
                from_datetime(datetime.fromisoformat(time)),
                point.removeprefix("'"),
                float(value) if value else None,
                text.removeprefix("'") if text else None,
                _QUALITIES[quality],
            )
    except (KeyError, TypeError, ValueError, csv.Error):
        raise PitlampError(f"line {reader.line_num:,} is not as the format has it") from None
