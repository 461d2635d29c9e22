"""The program that `workbooks` runs: a workbook on standard input, its cells out as JSON."""

import io
import json
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

UNREADABLE = 3
"""The exit status with which the output is a cause instead."""

_MEMORY_MIB, _SECONDS, _TEXT_MIB = 512, 20, 32
LIMITS = f"{_MEMORY_MIB} MiB of memory, {_SECONDS} s, or {_TEXT_MIB} MiB as text"


def _limit_this_process() -> None:
    for kind, limit in (
        (resource.RLIMIT_DATA, _MEMORY_MIB * 2**20),
        (resource.RLIMIT_CPU, _SECONDS),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError):  # it is lower already
            resource.setrlimit(kind, (limit, limit))


def _filled_rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[str]]]:
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    # A cell that is merged downwards speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]

    for number, row in enumerate(rows, start=1):
        while row and row[-1] == "":
            row.pop()
        if row:
            yield number, [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in row]


def _main() -> int:
    _limit_this_process()
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = [
            (each.name, list(_filled_rows(workbook.get_sheet_by_name(each.name))))
            for each in workbook.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        ]
    except CalamineError as error:
        print(json.dumps(str(error)[:400]))
        return UNREADABLE

    output = json.dumps(sheets, ensure_ascii=False, separators=(",", ":")).encode()
    if len(output) > _TEXT_MIB * 2**20:
        return 1
    sys.stdout.buffer.write(output)
    return 0


if __name__ == "__main__":
    sys.exit(_main())
