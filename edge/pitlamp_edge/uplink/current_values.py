"""Each point's newest sample, to be sent ahead of a backlog."""

import threading

from pitlamp.batch import ClockReading
from pitlamp.model import Sample

_MOST_AT_ONCE = 50_000


class CurrentValues:
    def __init__(self) -> None:
        self._newest: dict[tuple[str, str], Sample] = {}
        self._unsent: set[tuple[str, str]] = set()
        self._clock: ClockReading | None = None
        self._lock = threading.Lock()

    def follow(self, samples: list[Sample], clock: ClockReading) -> None:
        """With each commit to the spool."""
        with self._lock:
            self._clock = clock
            for sample in samples:
                names = sample[:2]
                if names not in self._newest or self._newest[names].time < sample.time:
                    self._newest[names] = sample
                    self._unsent.add(names)

    def news(self) -> tuple[list[Sample], ClockReading] | None:
        """Those that a centre has not had this way. Nothing, unless they can be all of them."""
        with self._lock:
            if self._clock is None or len(self._unsent) > _MOST_AT_ONCE:
                return None
            return [self._newest[names]._replace(about=None) for names in self._unsent], self._clock

    def delivered(self, samples: list[Sample]) -> None:
        with self._lock:
            self._unsent -= {s[:2] for s in samples if self._newest[s[:2]].time == s.time}

    def send_all_again(self) -> None:
        with self._lock:
            self._unsent = set(self._newest)
