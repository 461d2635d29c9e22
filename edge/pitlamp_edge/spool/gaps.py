"""Puts one record, a bridge, in the place of those that are dropped or damaged.

Samples are logged on change, so a missing one would let the value before it seem to hold. A bridge
makes such a point stale, and gives it its last true sample and its description again.
All of this runs inside the caller's transaction.
"""

import sqlite3
from collections.abc import Iterable, Iterator

from pitlamp.batch import ClockReading
from pitlamp.model import BUS_PREFIX, ONLINE, WRITE_PREFIX, Quality, Sample
from pitlamp.times import Microseconds
from pitlamp_edge.clock import read_clocks
from pitlamp_edge.spool import latest, losses, records

_RECORDS_SEARCHED = 2400
"""Ten minutes of a busy site."""


def reader_places(database: sqlite3.Connection) -> list[int]:
    """No bridge may reach across one: that reader has had the true samples before it."""
    query = "SELECT last_record FROM cursors UNION SELECT last_record FROM batches ORDER BY 1"
    return [place for (place,) in database.execute(query)]


def thinned(samples: Iterable[Sample]) -> tuple[list[Sample], list[Sample]]:
    """The marks at which points turn stale, and each point's last sample."""
    first_times: dict[tuple[str, str], Microseconds] = {}
    in_order = sorted(samples, key=lambda sample: sample.time)
    for sample in in_order:
        first_times.setdefault(sample[:2], sample.time)
    last = latest.of(in_order)
    marks = [
        _stale(each, first_times[each[:2]]) for each in last if first_times[each[:2]] < each.time
    ]
    return marks, last


def cover(database: sqlite3.Connection, first: int, last: int, *, marks_all: bool = False) -> None:
    """For records that cannot be read. A point that has not changed since them needs no mark.

    Where `latest` has itself been damaged, any point may have changed: hence `marks_all`.
    """
    for end in [*(place for place in reader_places(database) if first <= place < last), last]:
        since = _newest_time_before(database, first) + 1
        changed = latest.since_record(database, 0 if marks_all else first)
        marks = [
            _stale(each, since)
            for record, each in changed
            if since > 1 and (record < first or since < each.time)
        ]
        restated = [each for record, each in changed if first <= record <= end]
        known = {each.asset for each in restated if each.point == ONLINE}
        marks += _returns(database, [mark for mark in marks if mark.asset not in known], end)
        bridge = records.Record(_clock_near(database, first), marks + restated, [])
        records.replace(database, first, end, bridge, len(restated), since - 1)
        first = end + 1


def _returns(database: sqlite3.Connection, marks: list[Sample], after: int) -> list[Sample]:
    """A reading that has survived shows that its asset was online, which nothing else will say."""
    doubted = {mark.asset: mark for mark in marks if mark.point == ONLINE}
    returns = []
    for sample in _survivors(database, after) if doubted else ():
        mark = doubted.get(sample.asset)
        if mark and sample.point == ONLINE:
            del doubted[sample.asset]
        elif mark and _is_a_reading(sample) and sample.time > mark.time + 1:
            returns.append(mark._replace(time=sample.time - 1, value=1, quality=Quality.GOOD))
            del doubted[sample.asset]
    return returns


def _survivors(database: sqlite3.Connection, after: int) -> Iterator[Sample]:
    """Up to the next damage."""
    query = f"SELECT id, {records.CONTENT} FROM records WHERE id > ? ORDER BY id LIMIT ?"
    rows = database.execute(query, (after, _RECORDS_SEARCHED)).fetchall()
    for expected, (record_id, *content) in enumerate(rows, after + 1):
        if record_id != expected or (record := records.read(*content)) is None:
            return
        yield from record.samples


def _is_a_reading(sample: Sample) -> bool:
    is_our_own = sample.point.startswith((BUS_PREFIX, WRITE_PREFIX))
    return sample.quality is Quality.GOOD and not is_our_own


def cover_damaged(database: sqlite3.Connection, record: int) -> None:
    query = "SELECT total(sample_count) FROM records WHERE id = ?"
    losses.add(database, damaged=int(database.execute(query, (record,)).fetchone()[0]))
    cover(database, record, record)


def _stale(sample: Sample, time: Microseconds) -> Sample:
    value = 0 if sample.point == ONLINE else None
    return sample._replace(time=time, value=value, quality=Quality.STALE, text=None)


def _newest_time_before(database: sqlite3.Connection, record: int) -> Microseconds:
    query = """
        SELECT max(newest) FROM (
            SELECT * FROM (SELECT newest FROM records WHERE id < ?1 ORDER BY id DESC LIMIT 1)
            UNION SELECT newest FROM cursors WHERE last_record < ?1
        )
    """
    return int(database.execute(query, (record,)).fetchone()[0] or 0)


def _clock_near(database: sqlite3.Connection, record: int) -> ClockReading:
    for side in ("< ? ORDER BY id DESC", ">= ? ORDER BY id"):
        query = f"SELECT CAST(clock AS BLOB) FROM records WHERE id {side} LIMIT 2"
        for (clock,) in database.execute(query, (record,)).fetchall():
            try:
                return ClockReading.model_validate_json(clock)
            except ValueError:
                continue
    return read_clocks()
