"""Text for a terminal."""

from collections.abc import Iterator, Sequence


def table_lines(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    lines = [list(heading), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        yield "  ".join(cells).rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """With a space for each character that could steer a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
