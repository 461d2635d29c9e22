"""A reader's place among the records. A record is deleted once every reader is past it."""

import logging
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple
from uuid import uuid4

from pitlamp.batch import ArchiveHead, ClockReading
from pitlamp.model import Sample
from pitlamp_edge.spool import gaps, records
from pitlamp_edge.spool.database import transaction

log = logging.getLogger(__name__)

_MOST_RECORDS = 5_000


class Unsent(NamedTuple):
    """Consecutive records of one boot."""

    last_record: int
    clock: ClockReading
    """That of the last."""
    samples: list[Sample]
    heads: list[ArchiveHead]


def keep_cursors(database: sqlite3.Connection, readers: Sequence[str]) -> None:
    """A new reader starts at the oldest record. One that has gone holds no record back."""
    with transaction(database):
        known = {name for (name,) in database.execute("SELECT uplink FROM cursors")}
        for name in known - set(readers):
            database.execute("DELETE FROM cursors WHERE uplink = ?", (name,))
        for name in set(readers) - known:
            database.execute(
                "INSERT INTO cursors (uplink, epoch, waiting)"
                " SELECT ?, ?, coalesce(sum(sample_count), 0) FROM records",
                (name, uuid4().hex),
            )


class Cursor:
    def __init__(self, database: sqlite3.Connection, reader: str) -> None:
        self._database = database
        self._reader = reader

    def newest_record(self) -> int:
        return int(self._database.execute("SELECT max(id) FROM records").fetchone()[0] or 0)

    def is_past(self, record: int) -> bool:
        return self._last_record() >= record

    def _last_record(self) -> int:
        query = "SELECT total(last_record) FROM cursors WHERE uplink = ?"
        return int(self._database.execute(query, (self._reader,)).fetchone()[0])

    def _waiting(self) -> int:
        query = """
            SELECT coalesce(
                (SELECT waiting FROM cursors WHERE uplink = ?),
                (SELECT total(sample_count) FROM records)
            )
        """
        return int(self._database.execute(query, (self._reader,)).fetchone()[0])

    def _unsent(self, enough_samples: int) -> Unsent | None:
        """The oldest records behind the cursor. A damaged one becomes a gap."""
        while True:
            unsent, damaged = self._read_on(enough_samples)
            if damaged is not None:
                log.error("record %d of the spool is damaged, and becomes a gap", damaged)
                with transaction(self._database):
                    gaps.cover_damaged(self._database, damaged)
            if unsent or damaged is None:
                return unsent

    def _read_on(self, enough_samples: int) -> tuple[Unsent | None, int | None]:
        """Also gives the damaged record that stopped it, if one did."""
        unsent: Unsent | None = None
        samples: list[Sample] = []
        heads: list[ArchiveHead] = []
        query = f"SELECT id, {records.CONTENT} FROM records WHERE id > ? ORDER BY id LIMIT ?"
        with closing(self._database.execute(query, (self._last_record(), _MOST_RECORDS))) as rows:
            for number, *content in rows:
                if (record := records.read(*content)) is None:
                    return unsent, number
                if unsent and not record.clock.runs_on_from(unsent.clock):
                    break
                samples += record.samples
                heads += record.heads
                unsent = Unsent(number, record.clock, samples, heads)
                if len(samples) >= enough_samples:
                    break
        return unsent, None

    def _move_to(self, record: int) -> None:
        """Inside the caller's transaction."""
        self._database.execute(
            "UPDATE cursors SET last_record = max(last_record, ?) WHERE uplink = ?",
            (record, self._reader),
        )
        self._database.execute(
            "DELETE FROM records WHERE id <= (SELECT min(last_record) FROM cursors)"
        )
