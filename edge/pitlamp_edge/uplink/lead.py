"""Whether this PC is the one that its centre follows, of all that may have the edge's key."""

import threading
import time

from pitlamp import sync
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.clock import monotonic_time

SECOND_COPY = "another copy of this edge was heard just now, and goes first"


class Lead:
    """The sender keeps it true, for any thread to ask."""

    def __init__(self, reports_every: int) -> None:
        self.is_second_copy = False
        self._lasts = (reports_every + sync.GRACE_SECONDS) * SECOND
        self._sure_until: Microseconds = 0
        self._news = threading.Condition()

    def confirm(self, sent: Microseconds) -> None:
        """The centre has taken a batch that left at that monotonic time."""
        with self._news:
            self.is_second_copy, self._sure_until = False, sent + self._lasts
            self._news.notify_all()

    def lose(self, *, to_another_copy: bool) -> None:
        with self._news:
            self.is_second_copy, self._sure_until = to_another_copy, 0
            self._news.notify_all()

    def becomes_sure_by(self, deadline: float) -> bool:
        """It waits for the next acknowledgement if need be. `deadline` is by `time.monotonic`."""
        with self._news:
            seconds = deadline - time.monotonic()
            self._news.wait_for(lambda: self.is_second_copy or self._is_sure(), seconds)
            return self._is_sure()

    def _is_sure(self) -> bool:
        return monotonic_time() < self._sure_until
