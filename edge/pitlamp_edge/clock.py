"""The edge's clocks."""

import time
from functools import cache
from pathlib import Path
from uuid import UUID, uuid4

from pitlamp.batch import ClockReading
from pitlamp.times import SECOND, Microseconds

_YEAR_2025 = 1_735_689_600 * SECOND


def wall_time() -> Microseconds:
    return max(0, time.time_ns() // 1000)


def is_set(time: Microseconds) -> bool:
    """False for a clock that has woken in 1970, or at its maker's date."""
    return time >= _YEAR_2025


def read_clocks() -> ClockReading:
    monotonic = time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1000
    return ClockReading(boot_id=_boot_id(), wall=wall_time(), monotonic=monotonic)


@cache
def _boot_id() -> UUID:
    try:
        return UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
    except OSError:
        return uuid4()  # each run then counts as a boot, which is safe
