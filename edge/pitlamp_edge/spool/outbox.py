"""One uplink's view of the spool: records, sealed into batches.

A batch is on disk before it is first sent, so every try carries the same identity and bytes.
"""

import logging
import sqlite3
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID, uuid4

import zstandard

from pitlamp import batch
from pitlamp.batch import ArchiveHead, Batch, ClockReading
from pitlamp.model import Sample
from pitlamp_edge.spool import records
from pitlamp_edge.spool.database import transaction

log = logging.getLogger(__name__)

TARGET_SAMPLES = 10_000
_MOST_RECORDS = 5_000


class Sealed(NamedTuple):
    id: int
    payload: bytes


class Backlog(NamedTuple):
    samples: int
    refusals: list[tuple[int, str]]
    """Each refused batch's number of samples, and the centre's reason."""
    damaged_samples: int


def keep_cursors(database: sqlite3.Connection, uplinks: Sequence[str]) -> None:
    """A new uplink starts at the oldest record. One that has gone holds no record back."""
    with transaction(database):
        known = {name for (name,) in database.execute("SELECT uplink FROM cursors")}
        for name in known - set(uplinks):
            database.execute("DELETE FROM cursors WHERE uplink = ?", (name,))
        for name in set(uplinks) - known:
            database.execute(
                "INSERT INTO cursors (uplink, epoch) VALUES (?, ?)", (name, uuid4().hex)
            )


class Outbox:
    def __init__(
        self, database: sqlite3.Connection, uplink: str, batch_samples: int = TARGET_SAMPLES
    ) -> None:
        self._database = database
        self._batch_samples = batch_samples
        self._uplink = uplink

    def next_batch(self) -> Sealed | None:
        waiting = self._database.execute(
            "SELECT id, payload FROM batches WHERE uplink = ? AND refusal IS NULL ORDER BY id",
            (self._uplink,),
        ).fetchone()
        return Sealed(*waiting) if waiting else self._seal()

    def acknowledged(self, sealed: Sealed) -> None:
        with transaction(self._database):
            self._move_past(sealed)
            self._database.execute("DELETE FROM batches WHERE id = ?", (sealed.id,))

    def refused(self, sealed: Sealed, reason: str) -> None:
        """Keep a batch that the centre will not take, out of the way of those behind it."""
        with transaction(self._database):
            self._move_past(sealed)
            self._database.execute(
                "UPDATE batches SET refusal = ? WHERE id = ?", (reason, sealed.id)
            )

    def resend_refused(self) -> int:
        return self._database.execute(
            "UPDATE batches SET refusal = NULL WHERE uplink = ? AND refusal IS NOT NULL",
            (self._uplink,),
        ).rowcount

    def renumber(self, sealed: Sealed) -> None:
        """Start a new epoch: this spool was restored or copied, so its numbers are taken."""
        with transaction(self._database):
            self._database.execute(
                "UPDATE cursors SET epoch = ?, last_sequence = 0 WHERE uplink = ?",
                (uuid4().hex, self._uplink),
            )
            epoch, sequence = self._next_identity()
            content = batch.decode(sealed.payload)
            payload = batch.encode(
                content.model_copy(update={"epoch": epoch, "sequence": sequence})
            )
            self._database.execute(
                "UPDATE batches SET payload = ? WHERE id = ?", (payload, sealed.id)
            )

    def started(self) -> int:
        return int(self._database.execute("SELECT started FROM progress").fetchone()[0])

    def newest_record(self) -> int:
        return int(self._database.execute("SELECT max(id) FROM records").fetchone()[0] or 0)

    def is_past(self, record: int) -> bool:
        return self._last_record() >= record

    def samples_behind(self, sealed: Sealed) -> int:
        (samples,) = self._database.execute(
            "SELECT total(sample_count) FROM records"
            " WHERE id > max(?, (SELECT last_record FROM batches WHERE id = ?))",
            (self._last_record(), sealed.id),
        ).fetchone()
        return int(samples)

    def backlog(self) -> Backlog:
        (samples,) = self._database.execute(
            "SELECT total(sample_count) FROM records WHERE id > ?", (self._last_record(),)
        ).fetchone()
        refusals = self._database.execute(
            "SELECT sample_count, refusal FROM batches WHERE uplink = ? AND refusal IS NOT NULL",
            (self._uplink,),
        ).fetchall()
        (damaged,) = self._database.execute(
            "SELECT total(sample_count) FROM damaged_records"
        ).fetchone()
        return Backlog(int(samples), refusals, int(damaged))

    def _seal(self) -> Sealed | None:
        unsent = self._unsent()
        if unsent is None:
            return None
        last_record, clock, samples, heads = unsent
        series = batch.to_series(samples)
        started = self.started()

        with transaction(self._database):
            epoch, sequence = self._next_identity()
            content = Batch.model_construct(
                epoch=epoch,
                sequence=sequence,
                clock=clock,
                started=started,
                series=series,
                archive_heads=heads,
            )
            payload = batch.encode(content)
            inserted = self._database.execute(
                "INSERT INTO batches (uplink, last_record, sample_count, payload)"
                " VALUES (?, ?, ?, ?)",
                (self._uplink, last_record, len(samples), payload),
            )
        assert inserted.lastrowid is not None
        return Sealed(inserted.lastrowid, payload)

    def _unsent(self) -> tuple[int, ClockReading, list[Sample], list[ArchiveHead]] | None:
        """The oldest unsent records of one boot: the last one's id and clock, and their data."""
        samples: list[Sample] = []
        heads: list[ArchiveHead] = []
        last: tuple[int, ClockReading] | None = None
        rows = self._database.execute(
            "SELECT id, clock, samples, archive_heads FROM records"
            " WHERE id > ? ORDER BY id LIMIT ?",
            (self._last_record(), _MOST_RECORDS),
        )
        damaged = []
        for record_id, clock_json, packed, heads_json in rows:
            try:
                clock, unpacked = (
                    ClockReading.model_validate_json(clock_json),
                    records.unpack(packed),
                )
                its_heads = records.HEADS.validate_json(heads_json)
            except (TypeError, ValueError, zstandard.ZstdError):
                damaged.append(record_id)
                continue
            if last and clock.boot_id != last[1].boot_id:
                break
            samples += unpacked
            heads += its_heads
            last = record_id, clock
            if len(samples) >= self._batch_samples:
                break
        rows.close()

        for record_id in damaged:
            log.error("record %d of the spool is damaged, and is set aside", record_id)
            records.set_aside(self._database, record_id)
        return (*last, samples, heads) if last else None

    def _last_record(self) -> int:
        (last,) = self._database.execute(
            "SELECT total(last_record) FROM cursors WHERE uplink = ?", (self._uplink,)
        ).fetchone()
        return int(last)

    def _next_identity(self) -> tuple[UUID, int]:
        self._database.execute(
            "UPDATE cursors SET last_sequence = last_sequence + 1 WHERE uplink = ?", (self._uplink,)
        )
        epoch, sequence = self._database.execute(
            "SELECT epoch, last_sequence FROM cursors WHERE uplink = ?", (self._uplink,)
        ).fetchone()
        return UUID(epoch), sequence

    def _move_past(self, sealed: Sealed) -> None:
        query = "SELECT last_record FROM batches WHERE id = ?"
        self._move_to(self._database.execute(query, (sealed.id,)).fetchone()[0])

    def _move_to(self, record: int) -> None:
        self._database.execute(
            "UPDATE cursors SET last_record = max(last_record, ?) WHERE uplink = ?",
            (record, self._uplink),
        )
        self._database.execute(
            "DELETE FROM records WHERE id <= (SELECT min(last_record) FROM cursors)"
        )
