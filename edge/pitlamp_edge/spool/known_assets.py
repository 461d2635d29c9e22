"""Every asset's name, kept outside the spool: a salvage must know whose gaps to record."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from pitlamp.model import ONLINE, Sample
from pitlamp.process.private_files import write_private_file

FILE_NAME = "assets.json"


class _Stored(BaseModel):
    version: Literal[1] = 1
    names: set[str]


class KnownAssets:
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        self.names: set[str] = set()
        with suppress(OSError, ValueError):  # it fills again as assets are heard
            self.names = _Stored.model_validate_json(self._path.read_bytes()).names

    def note(self, samples: list[Sample]) -> None:
        if new := {sample.asset for sample in samples if sample.point == ONLINE} - self.names:
            with suppress(OSError):
                stored = _Stored(names=self.names | new)
                write_private_file(self._path, stored.model_dump_json().encode())
                self.names = stored.names
