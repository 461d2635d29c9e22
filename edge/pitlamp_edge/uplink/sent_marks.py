"""The marks of the last two batches that an agent sent, kept outside the spool.

A salvaged spool may have forgotten them. If the centre's newest batch is one of these, it came
from this PC, and there is no other copy of the edge to wait for.
"""

import os
from contextlib import suppress
from pathlib import Path

_SIZE = 32


class SentMarks:
    def __init__(self, data_dir: Path, uplink: str) -> None:
        self._path = data_dir / f"sent-{uplink}.txt"
        self.of_the_last_run: list[str] = []
        with suppress(OSError, ValueError), self._path.open("rb") as file:
            self.of_the_last_run = file.read(_SIZE).decode().split()

    def note(self, acknowledged: str, leaving: str) -> None:
        """In place, and without waiting for the disk: to lose it costs only a wait."""
        with suppress(OSError):
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "wb") as file:
                file.write(f"{acknowledged} {leaving}".ljust(_SIZE).encode())
