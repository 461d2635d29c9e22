"""The edge's clocks. The time is the system's, until an agent sets a course of its own."""

import logging
import threading
import time
from functools import cache
from pathlib import Path
from uuid import UUID, uuid4

from pitlamp.batch import ClockReading
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.steering import Course

log = logging.getLogger(__name__)

_YEAR_2025 = 1_735_689_600 * SECOND
_WORTH_A_WARNING = 60 * SECOND

_lock = threading.Lock()
_course: Course | None = None
_is_a_guess = False


def system_time() -> Microseconds:
    return max(0, time.time_ns() // 1000)


def monotonic_time() -> Microseconds:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1000


def wall_time() -> Microseconds:
    with _lock:
        return _course.time_at(monotonic_time()) if _course else system_time()


def true_time() -> Microseconds:
    """Earlier than `wall_time` while that is still losing its lead."""
    with _lock:
        return _course.goal_at(monotonic_time()) if _course else system_time()


def is_set(time: Microseconds) -> bool:
    """False for a clock that has woken in 1970, or at its maker's date, and not been told."""
    return time >= _YEAR_2025 and not _is_a_guess


def read_clocks() -> ClockReading:
    return ClockReading(boot_id=_boot_id(), wall=wall_time(), monotonic=monotonic_time())


def set_course(course: Course | None, *, is_a_guess: bool = False) -> None:
    global _course, _is_a_guess
    with _lock:
        _course, _is_a_guess = course, is_a_guess


def steer(date: Microseconds, asked: Microseconds) -> range:
    """With the date of an answer to what was asked at a monotonic time. Gives the time skipped."""
    global _course, _is_a_guess
    with _lock:
        if _course is None or date < _YEAR_2025:
            return range(0)
        now, before = monotonic_time(), _course
        _course, _is_a_guess = before.steered(date, asked, now), False
        after = _course
    error = before.goal_at(now) - after.goal_at(now)
    if abs(error) > _WORTH_A_WARNING:
        log.warning("the clock was out by %+d s, and is being put right", error // SECOND)
    return range(before.time_at(now) + 1, after.time_at(now))


@cache
def _boot_id() -> UUID:
    try:
        return UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
    except OSError:
        return uuid4()  # each run then counts as a boot, which is safe
