"""The edge's WireGuard key and its lease, in one file so that they cannot disagree."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.private_files import write_private_file
from pitlamp.vpn import Key, Lease
from pitlamp_edge.vpn.site_file import as_owner_of


class Membership(BaseModel):
    version: Literal[1] = 1
    private_key: Key = Field(repr=False)
    lease: Lease


class MembershipFile:
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "vpn.json"

    def load(self) -> Membership | None:
        try:
            return Membership.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError as error:
            raise PitlampError(
                f"{self._path} cannot be read ({first_problem(error)}): "
                "remove it, and `pitlamp edge tunnel` gets a new lease"
            ) from None

    def save(self, membership: Membership) -> None:
        with as_owner_of(self._path.parent):
            write_private_file(self._path, membership.model_dump_json().encode())

    @contextmanager
    def turn(self) -> Iterator[None]:
        """So that the key which the centre heard last is the one that is saved last."""
        with as_owner_of(self._path.parent):
            lock = self._path.with_suffix(".lock").open("w")
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
