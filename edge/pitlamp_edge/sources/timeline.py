"""Gives samples their times."""

from pitlamp.times import Microseconds


class Timeline:
    """Times that rise strictly, by a microsecond if the clock stands still or steps back."""

    def __init__(self, after: Microseconds = 0) -> None:
        self._last = after

    def stamp(self, time: Microseconds) -> Microseconds:
        self._last = max(time, self._last + 1)
        return self._last
