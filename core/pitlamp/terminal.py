"""Tables for a terminal."""

from collections.abc import Iterator, Sequence


def table_lines(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    lines = [list(heading), *([_printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield "  ".join(
            cell.ljust(width) for cell, width in zip(line, widths, strict=True)
        ).rstrip()


def _printable(cell: object) -> str:
    return "".join(char if char.isprintable() else " " for char in str(cell))
