"""The queue between a port's reader and the archive's disk."""

import threading

from pitlamp_edge.protocols.links import Chunk, Chunks

_CAPACITY = 32 * 2**20
_OVERHEAD_A_CHUNK = 150


class Backlog:
    """`put` never waits. What does not fit is dropped, and leaves a break in the archive."""

    def __init__(self, capacity: int = _CAPACITY) -> None:
        self._capacity = capacity
        self._chunks: list[Chunk] = []
        self._size = 0
        self._last: Chunk | None = None
        self._lock = threading.Lock()

    def put(self, chunks: Chunks) -> None:
        for link, data, time in chunks:
            if self._size + len(data) > self._capacity:
                self.put_break()
            else:
                # Adapters are no more exact than a millisecond, and finer noise would not compress.
                self._add((link, data, time and time // 1000 * 1000))

    def put_break(self) -> None:
        if self._last and self._last[1]:
            self._add((self._last[0], b"", self._last[2]))

    def waiting(self) -> list[Chunk]:
        with self._lock:
            return self._chunks.copy()

    def discard(self, chunks: Chunks) -> None:
        """Call once these, the oldest, are safe on disk."""
        with self._lock:
            del self._chunks[: len(chunks)]
            self._size -= sum(len(data) + _OVERHEAD_A_CHUNK for _, data, _ in chunks)

    def _add(self, chunk: Chunk) -> None:
        with self._lock:
            self._chunks.append(chunk)
            self._size += len(chunk[1]) + _OVERHEAD_A_CHUNK
            self._last = chunk
