"""One uplink's view of the spool: records, sealed into batches.

A batch is on disk before it is first sent, so every try carries the same identity and bytes.
"""

import logging
import sqlite3
from functools import partial
from itertools import filterfalse
from typing import NamedTuple
from uuid import UUID, uuid4

import zstandard

from pitlamp import batch, sync
from pitlamp.batch import ArchiveHead, Batch, ClockReading, Series
from pitlamp.model import Sample
from pitlamp_edge.spool import delivered, losses, overtaking, records
from pitlamp_edge.spool.cursor import Cursor
from pitlamp_edge.spool.database import transaction

log = logging.getLogger(__name__)

TARGET_SAMPLES = 10_000


class Sealed(NamedTuple):
    id: int
    payload: bytes


class Backlog(NamedTuple):
    samples: int
    refusals: list[tuple[int, str]]
    """Each refused batch's number of samples, and the centre's reason."""


def _is_whole(payload: bytes) -> bool:
    """By its checksum. Whether its content is acceptable is for the centre to say."""
    front = len(batch.MAGIC) + 1
    stream = zstandard.ZstdDecompressor().decompressobj()
    try:
        stream.decompress(payload[front:])
    except zstandard.ZstdError:
        return False
    return (
        stream.eof and payload.startswith(batch.MAGIC) and 0 < payload[front - 1] <= batch.VERSION
    )


def _each_once(samples: list[Sample]) -> list[Sample]:
    """A gap's mark gives way to a true sample of the same moment."""
    return list({sample[:3]: sample for sample in samples}.values())


class Outbox(Cursor):
    def __init__(
        self, database: sqlite3.Connection, uplink: str, batch_samples: int = TARGET_SAMPLES
    ) -> None:
        super().__init__(database, uplink)
        self._batch_samples = batch_samples

    def next_batch(self) -> Sealed | None:
        waiting = self._database.execute(
            "SELECT id, CAST(payload AS BLOB) FROM batches"
            " WHERE uplink = ? AND refusal IS NULL ORDER BY id",
            (self._reader,),
        ).fetchone()
        if waiting and not _is_whole(waiting[1]):
            self._discard_damaged(waiting[0])
            return self.next_batch()
        return Sealed(*waiting) if waiting else self._seal()

    def acknowledged(self, sealed: Sealed) -> None:
        with transaction(self._database):
            self._move_past(sealed)
            self._follow(sync.mark_of(sealed.payload))
            delivered.keep(self._database, sealed.id, sealed.payload)
            self._database.execute("DELETE FROM batches WHERE id = ?", (sealed.id,))

    def last_mark(self) -> str:
        query = "SELECT last_mark FROM cursors WHERE uplink = ?"
        return str(self._database.execute(query, (self._reader,)).fetchone()[0])

    def go_back_to(self, centre: sync.Position) -> int:
        """Queue the batches that the centre has forgotten, and say how many there are."""
        with transaction(self._database):
            batches = delivered.send_again(self._database, self._reader, centre.mark, centre.reach)
            if batches:
                self._follow(centre.mark)
        return batches

    def take_over(self, centre: sync.Position, clock: ClockReading) -> None:
        """Go on, in a new epoch, from where another copy of this spool has stopped."""
        unsent = records.samples_after(self._database, self._last_record())
        carried = overtaking.carried_over(unsent, centre.reach, self.started())
        with transaction(self._database):
            self._database.execute(
                "DELETE FROM batches WHERE uplink = ? AND refusal IS NULL AND last_record > ?",
                (self._reader, self._last_record()),
            )
            self._database.execute(
                "UPDATE cursors SET epoch = ?, last_sequence = 0, overtaken_until = ?"
                " WHERE uplink = ?",
                (uuid4().hex, centre.reach + bool(carried), self._reader),
            )
            self._follow(centre.mark)
            if carried:
                self._insert(0, clock.back_at(centre.reach), batch.to_series(carried), [])

    def _follow(self, mark: str) -> None:
        query = "UPDATE cursors SET last_mark = ? WHERE uplink = ?"
        self._database.execute(query, (mark, self._reader))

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
            (self._reader,),
        ).rowcount

    def renumber(self, sealed: Sealed) -> None:
        """Start a new epoch: this spool was restored or copied, so its numbers are taken."""
        with transaction(self._database):
            self._database.execute(
                "UPDATE cursors SET epoch = ?, last_sequence = 0 WHERE uplink = ?",
                (uuid4().hex, self._reader),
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

    def samples_behind(self, sealed: Sealed) -> int:
        (its_own,) = self._database.execute(
            "SELECT total(sample_count) FROM records"
            " WHERE id > ? AND id <= (SELECT last_record FROM batches WHERE id = ?)",
            (self._last_record(), sealed.id),
        ).fetchone()
        return max(0, self._waiting() - int(its_own))

    def lost(self) -> losses.Losses:
        return losses.read(self._database)

    def backlog(self) -> Backlog:
        refusals = self._database.execute(
            "SELECT sample_count, refusal FROM batches WHERE uplink = ? AND refusal IS NOT NULL",
            (self._reader,),
        ).fetchall()
        return Backlog(self._waiting(), refusals)

    def _discard_damaged(self, batch_id: int) -> None:
        """It is sealed again from its records. Only one that was once refused has none."""
        log.error("a sealed batch of the spool is damaged, and is discarded")
        with transaction(self._database):
            query = "SELECT total(sample_count) FROM batches WHERE id = ? AND last_record <= ?"
            (lost,) = self._database.execute(query, (batch_id, self._last_record())).fetchone()
            losses.add(self._database, damaged=int(lost))
            self._database.execute("DELETE FROM batches WHERE id = ?", (batch_id,))

    def _seal(self) -> Sealed | None:
        unsent = self._unsent(self._batch_samples)
        if unsent is None:
            return None
        last_record, clock, samples, heads = unsent
        samples, withheld = self._parted_from_overtaken(_each_once(samples))
        series = batch.to_series(samples)

        with transaction(self._database):
            if withheld:
                self._insert(0, clock, batch.to_series(withheld), [], overtaking.REASON)
            return self._insert(last_record, clock, series, heads)

    def _parted_from_overtaken(self, samples: list[Sample]) -> tuple[list[Sample], list[Sample]]:
        query = "SELECT overtaken_until FROM cursors WHERE uplink = ?"
        (until,) = self._database.execute(query, (self._reader,)).fetchone()
        if until < 0:  # no other copy has ever sent anything
            return samples, []
        is_overtaken = partial(overtaking.is_overtaken, until=until, started=self.started())
        return list(filterfalse(is_overtaken, samples)), list(filter(is_overtaken, samples))

    def _insert(
        self,
        last_record: int,
        clock: ClockReading,
        series: list[Series],
        heads: list[ArchiveHead],
        refusal: str | None = None,
    ) -> Sealed:
        epoch, sequence = self._next_identity()
        content = Batch.model_construct(
            epoch=epoch,
            sequence=sequence,
            clock=clock,
            started=self.started(),
            series=series,
            archive_heads=heads,
        )
        payload = batch.encode(content)
        inserted = self._database.execute(
            "INSERT INTO batches (uplink, last_record, sample_count, payload, refusal, reach)"
            " VALUES (?, ?, ?, ?, ?, ?)",
            (self._reader, last_record, content.sample_count, payload, refusal, content.reach),
        )
        assert inserted.lastrowid is not None
        return Sealed(inserted.lastrowid, payload)

    def _next_identity(self) -> tuple[UUID, int]:
        self._database.execute(
            "UPDATE cursors SET last_sequence = last_sequence + 1 WHERE uplink = ?", (self._reader,)
        )
        epoch, sequence = self._database.execute(
            "SELECT epoch, last_sequence FROM cursors WHERE uplink = ?", (self._reader,)
        ).fetchone()
        return UUID(epoch), sequence

    def _move_past(self, sealed: Sealed) -> None:
        query = "SELECT last_record FROM batches WHERE id = ?"
        self._move_to(self._database.execute(query, (sealed.id,)).fetchone()[0])
