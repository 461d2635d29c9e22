"""Keeps what an uplink sends under a rate."""

import threading
import time
from collections.abc import Iterator

_BURST_SECONDS = 1
_PIECE = 1024
_OVERHEAD_A_REQUEST = 800
"""Its headers, and those of TLS, TCP and a tunnel."""
_OVERHEAD_A_PIECE = 140


class Allowance:
    """Pure: says when each further number of bytes may go."""

    def __init__(self, bytes_a_second: float) -> None:
        self._rate = bytes_a_second
        self._spent_until = float("-inf")

    def take(self, size: int, now: float) -> float:
        self._spent_until = max(self._spent_until, now - _BURST_SECONDS) + size / self._rate
        return max(now, self._spent_until)


class Throttle:
    """Shared by all that call one centre, which take turns piece by piece."""

    def __init__(self, bytes_a_second: float) -> None:
        self._allowance = Allowance(bytes_a_second)
        self._lock = threading.Lock()

    def paced(self, body: bytes) -> Iterator[bytes]:
        self._wait_for(_OVERHEAD_A_REQUEST)
        for at in range(0, len(body), _PIECE):
            piece = body[at : at + _PIECE]
            self._wait_for(len(piece) + _OVERHEAD_A_PIECE)
            yield piece

    def _wait_for(self, size: int) -> None:
        with self._lock:
            now = time.monotonic()
            due = self._allowance.take(size, now)
        time.sleep(due - now)
