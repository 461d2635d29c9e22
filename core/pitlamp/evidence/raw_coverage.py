"""Which times of a period have no raw frames, and why."""

from collections.abc import Iterator
from itertools import pairwise

from pitlamp.evidence.judging import Unknown
from pitlamp.evidence.report import Gap, Period, Reason
from pitlamp.evidence.tallies import MOST_FINDINGS, Allowance, GapTally
from pitlamp.orders import RawSegments
from pitlamp.times import SECOND, Microseconds

_LONGEST_PAUSE: Microseconds = 10 * SECOND
"""Between one segment and the next there is always the pause between two frames."""


def without_raw_frames(period: Period, delivery: RawSegments | None) -> list[Gap]:
    if delivery is None:
        return [Gap(start=period.start, end=period.end, reason=Reason.NOT_FETCHED)]

    tally = GapTally(Allowance(MOST_FINDINGS))
    for start, end in _uncovered(*period.span, delivery):
        losses = [loss for loss in delivery.losses if loss.start < end and start < loss.end]
        inner = {time for loss in losses for time in (loss.start, loss.end) if start < time < end}
        for since, until in pairwise(sorted({start, end, *inner})):
            reasons = (Reason(loss.reason) for loss in losses if loss.start <= since < loss.end)
            tally.add(since, until, Unknown(next(reasons, Reason.NOT_RECORDED)))
    return tally.gaps()


def _uncovered(
    start: Microseconds, end: Microseconds, delivery: RawSegments
) -> Iterator[tuple[Microseconds, Microseconds]]:
    last_number = None
    for segment in sorted(delivery.segments, key=lambda each: (each.first_time, each.number)):
        runs_on = last_number == segment.number - 1 and segment.first_time - start <= _LONGEST_PAUSE
        if start < min(segment.first_time, end) and not runs_on:
            yield start, min(segment.first_time, end)
        start, last_number = max(start, segment.last_time + 1), segment.number
    if start < end:
        yield start, end
