"""Work that other threads hand to the one that owns the bus."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pitlamp_edge.ports.port import PortError
from pitlamp_edge.sources.io_modules.bus import Bus
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, UnknownOutcomeError

T = TypeVar("T")


class Errands:
    def __init__(self) -> None:
        self._waiting: SimpleQueue[tuple[Callable[[Bus], Any], float, Future[Any]]] = SimpleQueue()

    def have_done(self, work: Callable[[Bus], T], deadline: float) -> T:
        outcome: Future[T] = Future()
        self._waiting.put((work, deadline, outcome))
        wait([outcome], max(0, deadline - time.monotonic()))
        if outcome.cancel():  # which fails once it has begun
            raise ExpiredError
        return outcome.result()

    def do_one(self, bus: Bus, patience: float) -> None:
        try:
            work, deadline, outcome = self._waiting.get(timeout=max(0, patience))
        except Empty:
            return
        if not outcome.set_running_or_notify_cancel():
            return
        try:
            if time.monotonic() >= deadline:
                raise ExpiredError
            outcome.set_result(work(bus))
        except (NotDoneError, UnknownOutcomeError) as error:
            outcome.set_exception(error)
        except PortError as error:
            outcome.set_exception(NotDoneError(f"the adapter has gone: {error}"))
            raise
        except Exception as error:
            outcome.set_exception(error)
            raise

    def turn_away(self, reason: str) -> None:
        with suppress(Empty):
            while True:
                *_, outcome = self._waiting.get_nowait()
                if outcome.set_running_or_notify_cancel():
                    outcome.set_exception(NotDoneError(reason))
