"""For a spool that was restored or cloned: its centre has a stretch of time from another copy."""

from collections.abc import Iterable

from pitlamp.health.engine import IN_FLIGHT
from pitlamp.model import Quality, Sample
from pitlamp.times import Microseconds

REASON = "the centre has this time from another copy of this edge"


def is_overtaken(sample: Sample, until: Microseconds, started: Microseconds) -> bool:
    """A batch's reach can lie just past samples that came only with the next one.

    If those are from before this run, they are of the past that both copies share, and can go.
    """
    was_in_flight = (
        until - IN_FLIGHT < sample.time < started and sample.quality is not Quality.STALE
    )
    return sample.time <= until and not was_in_flight


def carried_over(
    unsent: Iterable[Sample], until: Microseconds, started: Microseconds
) -> list[Sample]:
    """What holds once the other copy's history ends: a gap, or else this run's own values."""
    last: dict[tuple[str, str], Sample] = {}
    for sample in unsent:
        before = last.get(sample[:2], sample)
        if before.time <= sample.time <= until:
            last[sample[:2]] = sample._replace(about=sample.about or before.about)
    return [
        sample._replace(time=until + 1)
        for sample in last.values()
        if sample.quality is Quality.STALE or started < sample.time < until
    ]
