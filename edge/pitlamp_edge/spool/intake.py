"""The queue between the sources and the disk."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pitlamp.batch import ArchiveHead
from pitlamp.model import Sample
from pitlamp_edge.spool.bookmarks import Bookmark

DEFAULT_CAPACITY = 500_000


class _Marked(NamedTuple):
    """A bookmark, and where its samples are, counted from the first that was ever put."""

    start: int
    end: int
    bookmark: Bookmark


class Intake:
    """`put` never waits. A source checks `is_full` first, and records a gap while it holds."""

    def __init__(self, capacity: int = DEFAULT_CAPACITY, kept: Iterable[Bookmark] = ()) -> None:
        self._capacity = capacity
        self._samples: list[Sample] = []
        self._heads: list[ArchiveHead] = []
        self._marked: list[_Marked] = []
        self._safe_places = {bookmark.source: bookmark.place for bookmark in kept}
        self._discarded = 0
        self._lock = threading.Lock()
        self._observers: list[Callable[[list[Sample]], None]] = []

    def observe(self, observer: Callable[[list[Sample]], None]) -> None:
        """It is called in the sources' threads, so it must not wait either."""
        self._observers.append(observer)

    @property
    def is_full(self) -> bool:
        return len(self._samples) >= self._capacity

    @property
    def has_room_for_history(self) -> bool:
        """What can wait should not queue ahead of what is live."""
        return len(self._samples) < self._capacity // 10

    def put(
        self, samples: list[Sample], bookmark: Bookmark | None = None, past: Sequence[Sample] = ()
    ) -> None:
        """Observers follow the present, so they are not shown the samples in `past`."""
        with self._lock:
            start = self._discarded + len(self._samples)
            self._samples += [*past, *samples]
            if bookmark:
                self._marked.append(_Marked(start, start + len(past) + len(samples), bookmark))
        for observer in self._observers if samples else ():
            observer(samples)

    def oldest(self, most: int) -> list[Sample]:
        """More than `most` only where a bookmark would be parted from its samples."""
        with self._lock:
            cut = self._discarded + most
            cut = next((end for start, end, _ in self._marked if start < cut < end), cut)
            return self._samples[: cut - self._discarded]

    def bookmarks(self, samples: int) -> list[Bookmark]:
        """Those that go with that many of the oldest samples."""
        with self._lock:
            return [each.bookmark for each in self._marked if each.end <= self._discarded + samples]

    def safe_place(self, source: str) -> str | None:
        """From its newest bookmark that is on disk."""
        return self._safe_places.get(source)

    def put_head(self, head: ArchiveHead) -> None:
        with self._lock:
            self._heads.append(head)

    def heads(self) -> list[ArchiveHead]:
        with self._lock:
            return self._heads.copy()

    def discard(self, samples: int, heads: int = 0, bookmarks: int = 0) -> None:
        """Call once that many of the oldest are safe on disk."""
        with self._lock:
            self._discarded += min(samples, len(self._samples))
            for _, _, bookmark in self._marked[:bookmarks]:
                self._safe_places[bookmark.source] = bookmark.place
            del self._samples[:samples], self._heads[:heads], self._marked[:bookmarks]
