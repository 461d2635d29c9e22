"""Reads the files that people write: YAML, the files that it refers to, and spreadsheets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pitlamp import documents
from pitlamp.documents import SectionT
from pitlamp.errors import PitlampError
from pitlamp.sheets import reading

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class Folder:
    """A relative path starts at the file that gives it, not at the working folder."""

    path: Path = Path()
    _read: dict[tuple[Path, type], Any] = field(default_factory=dict, compare=False, repr=False)
    """A hundred assets may name one profile."""

    def resolve(self, reference: str | Path) -> Path:
        if "\0" in str(reference):
            raise ValueError("a path cannot hold a NUL character")
        try:
            return self.path / Path(reference).expanduser()
        except RuntimeError:
            raise ValueError("there is no such user's home folder") from None

    def read(self, reference: str, model: type[SectionT]) -> SectionT | None:
        path = self.resolve(reference)
        if (path, model) not in self._read and path.is_file():
            self._read[path, model] = read_document(path, model)
        return self._read.get((path, model))


def read_limited(path: Path, limit: int) -> bytes:
    """One byte more than `limit` at most, which is enough for the reader to refuse it."""
    try:
        with path.open("rb") as file:
            return file.read(limit + 1)
    except OSError as error:
        raise PitlampError(f"cannot read {path}: {error.strerror}") from None


def read_document(path: Path, model: type[SectionT]) -> SectionT:
    content = read_limited(path, documents.MAX_BYTES)
    return documents.parse_document(content, model, str(path), Folder(path.absolute().parent))


def read_spreadsheet(path: Path, parse: Callable[[bytes], _Content]) -> _Content:
    """Its errors name the file."""
    content = read_limited(path, reading.MAX_BYTES)
    try:
        return parse(content)
    except PitlampError as error:
        raise PitlampError(f"{path}: {error}") from None
