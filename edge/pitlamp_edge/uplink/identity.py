"""Who the edge is to a centre: its key as a JWK, and what that centre calls it."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Literal

from joserfc.jwk import ECKey
from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.private_files import write_private_file
from pitlamp.sync import Enrolment
from pitlamp_edge import edge_key
from pitlamp_edge.damaged_files import read_or_mend
from pitlamp_edge.edge_key import KEY_FILE, NEXT_KEY_FILE


class SavedEnrolment(Enrolment):
    version: Literal[1] = 1
    token_digest: str
    """Tells the token that has been used from a new one in the edge's file."""


def token_digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def load_or_make_key(data_dir: Path) -> ECKey:
    return ECKey.import_key(edge_key.as_pem(edge_key.load_or_make(data_dir)))


def read_key(path: Path) -> ECKey:
    return ECKey.import_key(edge_key.as_pem(edge_key.read(path)))


def enrolled_uplinks(data_dir: Path) -> set[str]:
    return {path.stem.removeprefix("enrolment-") for path in data_dir.glob("enrolment-*.json")}


class EnrolmentFile:
    def __init__(self, data_dir: Path, uplink: str) -> None:
        self.data_dir = data_dir
        self._path = data_dir / f"enrolment-{uplink}.json"
        self.authorities = data_dir / f"authorities-{uplink}.json"

    def keys_other_than(self, refused: ECKey) -> list[ECKey]:
        """The centre may know one that a rotation has made since, or has yet to give up."""
        keys = []
        for name in (NEXT_KEY_FILE, KEY_FILE):  # in this order, a renaming cannot hide one
            with suppress(FileNotFoundError):
                keys.append(read_key(self.data_dir / name))
        return [key for key in keys if key.thumbprint() != refused.thumbprint()]

    def load(self) -> SavedEnrolment | None:
        try:
            return read_or_mend(self._path, SavedEnrolment.model_validate_json)
        except FileNotFoundError:
            return None
        except ValidationError as error:
            raise PitlampError(f"{self._path} cannot be read: {first_problem(error)}") from None

    def save(self, enrolment: Enrolment, token: str) -> SavedEnrolment:
        saved = SavedEnrolment(**enrolment.model_dump(), token_digest=token_digest(token))
        write_private_file(self._path, saved.model_dump_json().encode())
        return self.load() or saved  # which makes the spare copy
