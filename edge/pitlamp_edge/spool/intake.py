"""The queue between the sources and the disk."""

import threading
from collections.abc import Callable

from pitlamp.batch import ArchiveHead
from pitlamp.model import Sample

DEFAULT_CAPACITY = 500_000


class Intake:
    """`put` never waits. A source checks `is_full` first, and records a gap while it holds."""

    def __init__(self, capacity: int = DEFAULT_CAPACITY) -> None:
        self._capacity = capacity
        self._samples: list[Sample] = []
        self._heads: list[ArchiveHead] = []
        self._lock = threading.Lock()
        self._observers: list[Callable[[list[Sample]], None]] = []

    def observe(self, observer: Callable[[list[Sample]], None]) -> None:
        """It is called in the sources' threads, so it must not wait either."""
        self._observers.append(observer)

    @property
    def is_full(self) -> bool:
        return len(self._samples) >= self._capacity

    def put(self, samples: list[Sample]) -> None:
        if not samples:
            return
        with self._lock:
            self._samples += samples
        for observer in self._observers:
            observer(samples)

    def oldest(self, most: int) -> list[Sample]:
        with self._lock:
            return self._samples[:most]

    def put_head(self, head: ArchiveHead) -> None:
        with self._lock:
            self._heads.append(head)

    def heads(self) -> list[ArchiveHead]:
        with self._lock:
            return self._heads.copy()

    def discard(self, samples: int, heads: int = 0) -> None:
        """Call once that many of the oldest are safe on disk."""
        with self._lock:
            del self._samples[:samples], self._heads[:heads]
