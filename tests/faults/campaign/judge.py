"""Compares what the centre has stored with the truth."""

import math
from bisect import bisect_left
from collections import defaultdict
from itertools import pairwise, zip_longest

from tests.faults.campaign.alarms import RULES, Alarm
from tests.faults.campaign.bus import ASSET

_SECOND = 1_000_000
_LATEST_SECONDS = 5
"""How long a busy machine may take to read a frame."""
_CLOCK_SECONDS = 3
"""How far an agent's clock may be from the centre's."""
_ALARM_MICROSECONDS = 10
"""After a gap, a value may count from its asset's return, which is stamped just before it."""
_GOOD = 0


def _microseconds(column):
    return f"(extract(epoch FROM {column}) * 1000000)::bigint AS {column}"


_SAMPLES = f"""
    SELECT points.name, {_microseconds("time")}, value, quality FROM samples
    JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id
    WHERE edge_id = %s AND assets.name = %s ORDER BY samples.time
"""
_ALARMS = f"""
    SELECT code, {_microseconds("raised_at")}, count, {_microseconds("cleared_at")} FROM alarms
    WHERE edge_id = %s AND origin = 'rule' AND withdrawn_at IS NULL ORDER BY raised_at
"""


class Judge:
    """Of one site, at one moment. `db` must be in a transaction that sees one snapshot."""

    def __init__(self, db, site):
        self._bus, self._witnessed = site.bus, site.witnessed
        points = defaultdict(list)
        for name, *sample in db.execute(_SAMPLES, [site.edge_id, ASSET]):
            points[name].append(sample)
        self.counts = [(time, value) for time, value, q in points["Count"] if q == _GOOD]
        self._levels = {time: value for time, value, q in points["Level"] if q == _GOOD}
        self.gaps = sorted([*_gaps(points["online"]), *_gaps(points["Count"])])
        self.alarms = defaultdict(list)
        for code, *alarm in db.execute(_ALARMS, [site.edge_id]):
            self.alarms[code].append(Alarm(*alarm))
        query = "SELECT error FROM inbox WHERE edge_id = %s AND state = 'set_aside'"
        self._set_aside = [error for (error,) in db.execute(query, [site.edge_id])]

    def findings(self, up_to):
        """In words. Every count up to that one has had its time to arrive."""
        if invented := [n for _, n in self.counts if n not in range(self._bus.count)]:
            return [f"altered: count {invented[0]} was never sent"]
        return [
            *(f"set aside: a batch, as {error}" for error in self._set_aside),
            *self._lost(up_to),
            *self._doubled(),
            *self._altered(),
            *self._unexplained(),
            *self._wrong_alarms(),
        ]

    def kill_costs(self):
        """For each kill of the edge, the seconds of frames before it that were never stored."""
        stored, times = sorted(int(count) for _, count in self.counts), self._bus.times
        return [
            times[last] - times[stored[bisect_left(stored, last + 1) - 1]]
            for last in self._witnessed.kills
        ]

    def _lost(self, up_to):
        due = {count for count in self._witnessed.committed.copy() if count <= up_to}
        if lost := sorted(due - {count for _, count in self.counts}):
            yield f"lost: {len(lost)} committed counts, from {lost[0]} to {lost[-1]}"
        if not self.counts or self.counts[-1][1] < up_to:
            yield f"lost: the history ends before count {up_to}"

    def _doubled(self):
        for (_, before), (_, after) in pairwise(self.counts):
            if after <= before:
                yield f"doubled or out of order: count {after:.0f} follows {before:.0f}"

    def _altered(self):
        for time, count in self.counts:
            level, true_level = self._levels.get(time), self._bus.levels[int(count)]
            if level != true_level:
                yield f"altered: the level of count {count:.0f} is {level}, not {true_level}"
            late = time / _SECOND - self._bus.times[int(count)]
            if not -_CLOCK_SECONDS < late < _LATEST_SECONDS and self._knew_the_time(count):
                yield f"altered: the time of count {count:.0f} is out by {late:.3f} s"
        if extra := self._levels.keys() - {time for time, _ in self.counts}:
            yield f"doubled: {len(extra)} levels have no count"

    def _unexplained(self):
        for (start, before), (end, after) in pairwise(self.counts):
            if after <= before + 1:
                continue
            first, last = int(before) + 1, int(after) - 1
            gaps = [gap for gap in self.gaps if start <= gap[0] <= end]
            if not gaps or not self._cover(gaps, first, last):
                yield f"missing outside any recorded gap: counts {first} to {last}"
            elif not any(first in span and last in span for span in self._witnessed.outages):
                yield f"missing without a cause: counts {first} to {last}"

        times = [time for time, _ in self.counts]
        for start, end in self.gaps:
            if inside := bisect_left(times, end) - bisect_left(times, start + 1):
                yield f"false gap: {inside} counts lie in the gap that begins at {start}"

    def _cover(self, gaps, first, last):
        if not (self._knew_the_time(first) and self._knew_the_time(last)):
            return True
        start, end = gaps[0][0] / _SECOND, max(end for _, end in gaps) / _SECOND
        return (
            start - _LATEST_SECONDS <= self._bus.times[first]
            and self._bus.times[last] <= end + _CLOCK_SECONDS
        )

    def _knew_the_time(self, count):
        return not any(int(count) in span for span in self._witnessed.wrong_clocks)

    def _wrong_alarms(self):
        readings = [(time, self._bus.levels[int(count)]) for time, count in self.counts]
        end = readings[-1][0] if readings else 0
        readings += [(start, None) for start, _ in self.gaps]
        readings.sort(key=lambda reading: reading[0])

        for rule in RULES:
            # The last reading is held for a while, as the centre may or may not know that it was.
            held = (
                rule.alarms([*readings, (end + 1, None)]),
                rule.alarms([*readings, (2**62, None)]),
            )
            differences = [_first_difference(true, self.alarms[rule.code]) for true in held]
            if all(differences):
                yield f"wrong alarm: {rule.code} {differences[0]}"


def _gaps(samples):
    """From each sample that is not good to the next that is."""
    start = None
    for time, _, quality in samples:
        if quality == _GOOD:
            if start is not None:
                yield start, time
            start = None
        elif start is None:
            start = time
    if start is not None:
        yield start, math.inf


def _first_difference(true_alarms, stored_alarms):
    for true, stored in zip_longest(true_alarms, stored_alarms):
        is_same = (
            true
            and stored
            and abs(true.raised_at - stored.raised_at) <= _ALARM_MICROSECONDS
            and (true.count, true.cleared_at) == (stored.count, stored.cleared_at)
        )
        if not is_same:
            return f"is {stored}, and should be {true}"
    return None
