"""The queue between the sources' threads and the server's."""

import threading

from pitlamp.model import Sample

DEFAULT_CAPACITY = 20_000


class Arrivals:
    """Beyond its capacity it keeps only each point's newest sample, so no value stays behind."""

    def __init__(self, capacity: int = DEFAULT_CAPACITY) -> None:
        self._capacity = capacity
        self._in_order: list[Sample] = []
        self._newest: dict[tuple[str, str], Sample] = {}
        self._lock = threading.Lock()

    def put(self, samples: list[Sample]) -> None:
        with self._lock:
            room = self._capacity - len(self._in_order)
            self._in_order += samples[:room]
            for sample in samples[room:]:
                key = sample.asset, sample.point
                older = self._newest.pop(key, sample)
                self._newest[key] = sample._replace(about=sample.about or older.about)

    def take(self) -> list[Sample]:
        with self._lock:
            samples = [*self._in_order, *self._newest.values()]
            self._in_order, self._newest = [], {}
        return samples
