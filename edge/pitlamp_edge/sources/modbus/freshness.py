"""Whether values that a gateway passes on are still news from the device behind it."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from pitlamp.profiles.point import Point
from pitlamp.times import SECOND, Microseconds

_MILLISECOND: Microseconds = 1000


def longest_memory(points: Iterable[Point]) -> Microseconds:
    """No reading older than this bears on whether any of them is fresh."""
    return round(max((p.moves_within or p.max_age or 0 for p in points), default=0) * SECOND)


class Witness:
    """A counter that must move, or an age that must stay low.

    It goes by the times of readings alone, and those only as exactly as the archive keeps them,
    so that decoding again gives the same result.
    """

    def __init__(self, point: Point) -> None:
        self._point = point
        self._limit = longest_memory([point])
        self._last_count: tuple[int, Microseconds] | None = None
        self._alive_at: Microseconds | None = None
        """The device is known to have spoken at this time or later."""

    def forget(self) -> None:
        self._last_count = self._alive_at = None

    def read(self, registers: Sequence[int], time: Microseconds) -> None:
        value, time = self._point.value_of(registers), time - time % _MILLISECOND
        if not isinstance(value, Decimal):
            self.forget()
        elif self._point.max_age:
            self._alive_at = time - round(value * SECOND)
        else:
            self._count(int(value), time)

    def vouches_at(self, time: Microseconds) -> bool:
        if self._alive_at is None:
            return False
        return 0 <= time - time % _MILLISECOND - self._alive_at <= self._limit

    def _count(self, count: int, time: Microseconds) -> None:
        last, self._last_count = self._last_count, (count, time)
        if last is None or count == last[0]:
            return
        # It may have moved just after the reading before, however long ago that was. A counter
        # that starts again is a gateway that has, and its values are not yet the device's.
        has_moved_on = count > last[0] or self._has_wrapped(last[0], count)
        self._alive_at = min(last[1], time) if has_moved_on else None

    def _has_wrapped(self, before: int, after: int) -> bool:
        point = self._point
        is_a_field = point.bit is not None or point.table.holds_bits
        counts = 1 << (point.width if is_a_field else point.type.bits)
        return (after - before) % counts <= max(16, counts // 256)
