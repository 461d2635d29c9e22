"""Says how far a backup or a restore has come."""

import sys
import time

_PACE_SECONDS = 2


class Progress:
    def __init__(self, verb: str) -> None:
        self.rows = 0
        self._verb = verb
        self._due = 0.0

    def passed(self, table: object, rows: bytes) -> None:
        self.rows += rows.count(b"\n")
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _PACE_SECONDS
            say(f"{self._verb} {table}: {self.rows:,} rows so far")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
