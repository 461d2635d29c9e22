"""Input from, and output for, an operator's terminal."""

from collections.abc import Sequence
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.terminal import table_lines

_Model = TypeVar("_Model", bound=BaseModel)


def checked(model: type[_Model], **arguments: object) -> _Model:
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        raise PitlampError(first_problem(error)) from None


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print("\n".join(table_lines(heading, rows)))
