"""One write to an output, and what can be said of it afterwards."""

import time
from collections.abc import Callable
from decimal import Decimal

from pitlamp.profiles.encoding import registers_for
from pitlamp.profiles.point import Point
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.sources.io_modules.attempts import FAILURES, Attempts
from pitlamp_edge.sources.io_modules.settings import KIND_OF
from pitlamp_edge.sources.source import ExpiredError, UnknownOutcomeError


def count_for(point: Point, value: Decimal) -> int:
    """Raises ValueError if the port cannot hold it."""
    (count,) = registers_for(point, value)
    if count > KIND_OF[point.table].highest:
        raise ValueError(f"{point.name} cannot hold {value}")
    return count


def write_until_held(
    count: int, write_once: Callable[[], int | None], attempts: Attempts, deadline: float
) -> int:
    """`write_once` gives what is read back, or None if the frame is known not to be taken.

    A frame sets a level, not a step or a pulse, so sending it again does no more than once would.
    """
    if time.monotonic() >= deadline:
        raise ExpiredError
    for _ in range(attempts.tries):
        try:
            held = write_once()
        except (*FAILURES, PortError) as error:
            attempts.writes.count(has_failed=True)
            raise UnknownOutcomeError(f"it was sent, but cannot be read back: {error}") from None
        attempts.writes.count(has_failed=held != count)
        if held == count or time.monotonic() >= deadline:
            break
    if held is None:
        raise UnknownOutcomeError("it was sent, but the module does not confirm it")
    return held
