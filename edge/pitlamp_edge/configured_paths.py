"""Paths in the edge's file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from pitlamp.process.document_files import Folder


def beside_the_file(path: str | Path, info: ValidationInfo) -> Path:
    folder: Folder = info.context or Folder()
    return folder.resolve(path)


ConfiguredPath = Annotated[Path, AfterValidator(beside_the_file)]
