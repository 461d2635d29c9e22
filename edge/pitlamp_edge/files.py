"""Reads configuration files, and the files that they refer to."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from pitlamp import documents
from pitlamp.errors import PitlampError
from pitlamp.profiles import Profile

_SHIPPED_PROFILES = Path(__file__).parent / "profiles"


def read_document(path: Path, model: type[documents.SectionT]) -> documents.SectionT:
    try:
        with path.open("rb") as file:
            content = file.read(documents.MAX_BYTES + 1)
    except OSError as error:
        raise PitlampError(f"cannot read {path}: {error.strerror}") from None
    return documents.parse_document(content, model, str(path), context=path.absolute().parent)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return resolve_path(path, Path(info.context or ""))


def resolve_path(path: Path, folder: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("there is no such user's home folder") from None


def _load_profile(reference: object, info: ValidationInfo) -> object:
    return (
        find_profile(reference, Path(info.context or ""))
        if isinstance(reference, str)
        else reference
    )


def find_profile(reference: str, folder: Path) -> Profile:
    shipped = {path.stem: path for path in _SHIPPED_PROFILES.glob("*.yaml")}
    path = shipped.get(reference) or resolve_path(Path(reference), folder)
    if not path.is_file():
        raise ValueError(f"there is no such file; shipped profiles: {', '.join(sorted(shipped))}")
    return read_document(path, Profile)


ConfiguredPath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A relative path starts at the file that gives it, not at the working folder."""

ProfileReference = Annotated[Profile, BeforeValidator(_load_profile)]
"""The name of a shipped profile, or the path of a file."""
