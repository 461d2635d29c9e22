"""From a server's timestamps to times that the centre can use."""

from collections import deque

from pitlamp.times import SECOND, Microseconds

AGREES_WITHIN = 1 * SECOND
OLDEST = 60 * SECOND
"""A change that claims to be older when it arrives has been dated by some third clock."""


class Dating:
    def __init__(self, in_flight: Microseconds) -> None:
        """`in_flight` is how long a change may take to arrive."""
        self._in_flight = in_flight
        self._lags: deque[Microseconds] = deque(maxlen=5)

    def compare_clocks(self, sent: Microseconds, now: Microseconds) -> None:
        self._lags.append(now - sent)

    @property
    def correction(self) -> Microseconds:
        # Delay only adds to a lag, so the least is nearest the truth, and below 0 it is no delay.
        lag = min(self._lags, default=0)
        return 0 if 0 <= lag <= AGREES_WITHIN else lag

    def date(
        self, stamp: Microseconds | None, last: Microseconds, now: Microseconds
    ) -> Microseconds:
        """After the point's `last` time; and not after `now`, unless that is."""
        time = now if stamp is None else min(stamp + self.correction, now)
        age = now - time - self._in_flight
        if age > OLDEST or (time <= last and age > AGREES_WITHIN):
            time = now
        return max(time, last + 1)
