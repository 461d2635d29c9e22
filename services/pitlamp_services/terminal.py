"""Input from, and output for, an operator's terminal."""

from collections.abc import Sequence
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError, first_problem

_Model = TypeVar("_Model", bound=BaseModel)


def checked(model: type[_Model], **arguments: object) -> _Model:
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        raise PitlampError(first_problem(error)) from None


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [list(heading), *([_printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


def _printable(cell: object) -> str:
    return "".join(char if char.isprintable() else " " for char in str(cell))
