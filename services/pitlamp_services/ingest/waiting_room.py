"""A queue with an end. Those whom it turns away are told when to come back, one after another."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pitlamp.sync import LONGEST_RETRY_SECONDS, BatchRefusal
from pitlamp_services.refusals import RefusalError

_RETURNS_A_SECOND = 40
"""A refusal costs a server a few milliseconds, so a crowd that retried at will would fill it."""


class Appointments:
    def __init__(self) -> None:
        self._last = -math.inf

    def seconds_to_the_next(self, now: float) -> int:
        self._last = min(max(self._last, now) + 1 / _RETURNS_A_SECOND, now + LONGEST_RETRY_SECONDS)
        return min(math.ceil(self._last - now), LONGEST_RETRY_SECONDS)


class WaitingRoom:
    def __init__(self, places: int, appointments: Appointments) -> None:
        self._cause = f"{places:,} batches wait before this"
        self._places = threading.Semaphore(places)
        self._appointments = appointments

    @contextmanager
    def place(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            seconds = self._appointments.seconds_to_the_next(time.monotonic())
            raise RefusalError(429, BatchRefusal.BUSY, self._cause, retry_after=seconds)
        try:
            yield
        finally:
            self._places.release()
