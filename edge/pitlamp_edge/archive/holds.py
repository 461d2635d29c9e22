"""Periods whose segments are never given up, as for a warranty dispute."""

from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.private_files import write_private_file
from pitlamp.times import from_datetime
from pitlamp_edge.archive.envelope import READABLE
from pitlamp_edge.captures.dating import Span

_FILE = "holds.json"


class Hold(BaseModel):
    start: AwareDatetime
    end: AwareDatetime

    @property
    def span(self) -> Span:
        return Span(from_datetime(self.start), from_datetime(self.end))


class _Holds(BaseModel):
    version: Literal[1] = 1
    holds: dict[str, Hold]


def load(folder: Path) -> dict[str, Hold]:
    try:
        return _Holds.model_validate_json((folder / _FILE).read_bytes()).holds
    except FileNotFoundError:
        return {}
    except ValidationError as error:
        raise PitlampError(f"{folder / _FILE} cannot be read: {first_problem(error)}") from None


def save(folder: Path, holds: dict[str, Hold]) -> None:
    content = _Holds(holds=holds).model_dump_json(indent=2).encode()
    write_private_file(folder / _FILE, content, READABLE)
