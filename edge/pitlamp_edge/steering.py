"""A clock that runs on monotonic time, never goes back, and is steered to a centre's. Pure."""

from typing import NamedTuple

from pitlamp.times import SECOND, Microseconds

DATE_LAG = 2 * SECOND
"""An HTTP date is in whole seconds, and a server may renew it only once a second."""

_SLEW = 10
"""A clock that is ahead loses one second in this many."""


class Course(NamedTuple):
    offset: Microseconds
    """The time less the monotonic time, at `since`."""
    since: Microseconds = 0
    to_lose: Microseconds = 0

    def time_at(self, monotonic: Microseconds) -> Microseconds:
        lost = min(self.to_lose, max(0, monotonic - self.since) // _SLEW)
        return monotonic + self.offset - lost

    def goal_at(self, monotonic: Microseconds) -> Microseconds:
        """The true time, as far as it is known."""
        return monotonic + self.offset - self.to_lose

    def steered(self, date: Microseconds, asked: Microseconds, now: Microseconds) -> "Course":
        """The centre gave that date between two monotonic times. A clock that fits is let be."""
        goal = min(max(self.goal_at(now), date), date + DATE_LAG + now - asked)
        if goal == self.goal_at(now):
            return self
        time = max(self.time_at(now), goal)
        return Course(time - now, now, time - goal)
