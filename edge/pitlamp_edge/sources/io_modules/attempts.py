"""Retries, and the share of attempts that fail."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from pitlamp_edge.protocols.io_modules.plain import FrameError
from pitlamp_edge.sources.io_modules.bus import SilenceError, StalledError

FAILURES = (FrameError, SilenceError)

T = TypeVar("T")


class Tally:
    def __init__(self) -> None:
        self.made = self.failed = 0

    def count(self, *, has_failed: bool) -> None:
        self.made += 1
        self.failed += has_failed


class Attempts:
    """One module's."""

    def __init__(self, tries: int) -> None:
        self.tries = tries
        self.reads, self.writes = Tally(), Tally()

    def read(self, once: Callable[[], T]) -> T:
        """Raises the last failure if none succeeds."""
        tries_left = self.tries
        while True:
            try:
                result = once()
            except FAILURES as error:
                self.reads.count(has_failed=True)
                tries_left -= 1
                if not tries_left or isinstance(error, StalledError):
                    raise
            else:
                self.reads.count(has_failed=False)
                return result

    def take_rates(self) -> Iterator[tuple[str, float]]:
        """In percent, since the last call."""
        tallies = {"read_errors": self.reads, "write_errors": self.writes}
        self.reads, self.writes = Tally(), Tally()
        for name, tally in tallies.items():
            yield name, round(100 * tally.failed / (tally.made or 1), 3)
