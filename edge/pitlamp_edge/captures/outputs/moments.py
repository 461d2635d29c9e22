"""A capture's times as text."""

from functools import lru_cache

from pitlamp.times import SECOND, YEAR_3000, Microseconds, to_datetime
from pitlamp_edge.captures.capture import Clock


@lru_cache(maxsize=16)
def iso_second(seconds: int) -> str:
    """Packet files can hold any number, so what is no date at all is pinned to the ends."""
    return to_datetime(min(max(seconds * SECOND, 0), YEAR_3000)).isoformat()[:19]


def moment(time: Microseconds | None, clock: Clock) -> str:
    if time is None:
        return ""
    seconds, fraction = divmod(time, SECOND)
    if clock is Clock.DATED:
        return f"{iso_second(seconds)}.{fraction:06}Z"
    return f"{time / SECOND:.6f}"
