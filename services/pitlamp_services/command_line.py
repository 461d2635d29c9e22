"""What the operator's commands share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.terminal import table_lines
from pitlamp_services.database import Connection, connect, database_url
from pitlamp_services.settings import load_settings

_Model = TypeVar("_Model", bound=BaseModel)


SiteName = Annotated[str, typer.Option("--site", help="The site's name.")]
EdgeName = Annotated[str | None, typer.Option("--edge", help="If the site has several.")]


@contextmanager
def database_for_long_work(data_dir: Path | None) -> Iterator[Connection]:
    """Unlike `operator_database`, it is no transaction, and holds up no administrator's change."""
    with database_url(load_settings(data_dir), create=False) as url, connect(url) as db:
        yield db


def checked(model: type[_Model], **arguments: object) -> _Model:
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        raise PitlampError(first_problem(error)) from None


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print("\n".join(table_lines(heading, rows)))
