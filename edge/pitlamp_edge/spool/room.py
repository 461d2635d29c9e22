"""Keeps the spool within its limits. docs/reference/faults.md states the policy."""

import errno
import logging
import os
import sqlite3
import time
from pathlib import Path

from pitlamp.model import Sample
from pitlamp_edge.spool import delivered, gaps, losses, records, reserve
from pitlamp_edge.spool.database import transaction
from pitlamp_edge.spool.settings import SpoolSettings

log = logging.getLogger(__name__)

_ALWAYS_ALLOWED = 4 * 2**20
"""A disk that something else has filled must not cost a working uplink its samples."""
_RECORDS_A_STEP, _SAMPLES_A_STEP, _STEPS_A_TURN = 2000, 50_000, 4
_SECONDS_BETWEEN_WARNINGS = 600


class Room:
    def __init__(self, database: sqlite3.Connection, data_dir: Path, settings: SpoolSettings):
        self._database = database
        self._data_dir = data_dir
        self._settings = settings
        self._next_warning = 0.0

    def make(self) -> None:
        """A little at a time, so that commits go on. Raises OSError if none may be made now."""
        reserve.tend(self._data_dir)
        for _ in range(_STEPS_A_TURN):
            if (excess := self._excess()) <= 0:
                break
            with transaction(self._database):
                if not (self._drop_delivered() or self._drop_refused() or self._thin(excess)):
                    break
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")  # which shortens the file
        if not reserve.tend(self._data_dir):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _size(self) -> int:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(self._database.execute(query).fetchone()[0])

    def _excess(self) -> int:
        size = self._size()
        shortage = self._settings.min_free - reserve.free_bytes(self._data_dir)
        return max(size - self._settings.max_size, min(shortage, size - _ALWAYS_ALLOWED))

    def _drop_delivered(self) -> bool:
        """Batches that are kept only to refill a restored centre."""
        return delivered.forget_oldest(self._database, 200) > 0

    def _drop_refused(self) -> bool:
        """The oldest, while they take more than half of the spool."""
        oldest, samples, size = self._database.execute(
            "SELECT min(id), sample_count, total(length(payload)) FROM batches"
            " WHERE refusal IS NOT NULL"
        ).fetchone()
        if size <= self._size() / 2:
            return False
        self._database.execute("DELETE FROM batches WHERE id = ?", (oldest,))
        self._count(samples)
        return True

    def _thin(self, excess: int) -> bool:
        """The oldest records that can be bridged by one, of those that somebody has not sealed."""
        (after,) = self._database.execute(
            "SELECT coalesce(min(place), 0) FROM (SELECT max(last_record) AS place FROM ("
            " SELECT uplink, last_record FROM cursors UNION SELECT uplink, last_record FROM batches"
            " WHERE uplink IN (SELECT uplink FROM cursors)) GROUP BY uplink)"
        ).fetchone()
        for place in [*gaps.reader_places(self._database), 2**62]:
            if len(ids := self._oldest_between(after, place, excess)) > 1:
                self._bridge(ids)
                return True
            after = max(after, place)
        return False

    def _oldest_between(self, after: int, until: int, excess: int) -> list[int]:
        ids: list[int] = []
        samples = 0
        for record, count, size in self._database.execute(
            "SELECT id, sample_count, length(samples) + length(clock) FROM records"
            " WHERE id > ? AND id <= ? ORDER BY id LIMIT ?",
            (after, until, _RECORDS_A_STEP),
        ).fetchall():
            if ids:  # the first is the last step's bridge, which frees nothing
                excess, samples = excess - size, samples + count
            ids.append(record)
            if excess <= 0 or samples >= _SAMPLES_A_STEP:
                break
        return ids

    def _bridge(self, ids: list[int]) -> None:
        span, read = (ids[0], ids[-1]), []
        query = f"SELECT id, {records.CONTENT} FROM records WHERE id BETWEEN ? AND ? ORDER BY id"
        for record, *content in self._database.execute(query, span).fetchall():
            if (found := records.read(*content)) is None:
                gaps.cover_damaged(self._database, record)
                return
            read.append(found)
        count, newest = self._database.execute(
            "SELECT sum(sample_count), max(newest) FROM records WHERE id BETWEEN ? AND ?", span
        ).fetchone()

        samples: list[Sample] = [sample for each in read for sample in each.samples]
        marks, last = gaps.thinned(samples)
        heads = {head.archive: head for each in read for head in each.heads}
        bridge = records.Record(read[-1].clock, marks + last, list(heads.values()))
        kept = min(count, len(last))
        records.replace(self._database, *span, bridge, kept, newest)
        self._count(count - kept)

    def _count(self, dropped: int) -> None:
        losses.add(self._database, dropped=dropped)
        if dropped and time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            log.warning("the spool is out of room, so its oldest samples are being dropped")
