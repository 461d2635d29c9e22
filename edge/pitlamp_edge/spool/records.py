"""A record is one group commit: the samples of a moment, and the clocks at that moment."""

import sqlite3
from collections.abc import Sequence

import zstandard
from pydantic import TypeAdapter

from pitlamp.batch import ArchiveHead, ClockReading
from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.times import Microseconds
from pitlamp_edge.spool import bookmarks
from pitlamp_edge.spool.database import transaction

_SAMPLES = TypeAdapter(list[Sample])
HEADS = TypeAdapter(list[ArchiveHead])


def append(
    database: sqlite3.Connection,
    samples: list[Sample],
    clock: ClockReading,
    heads: Sequence[ArchiveHead] = (),
    marks: Sequence[bookmarks.Bookmark] = (),
) -> None:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    packed = compressor.compress(_SAMPLES.dump_json(samples, exclude_defaults=True, warnings=False))
    newest = max((sample.time for sample in samples), default=0)

    with transaction(database):
        database.execute(
            "INSERT INTO records (clock, sample_count, samples, archive_heads) VALUES (?, ?, ?, ?)",
            (clock.model_dump_json(), len(samples), packed, HEADS.dump_json(list(heads)).decode()),
        )
        database.execute(
            "UPDATE progress SET newest_sample = max(newest_sample, ?), last_commit = ?",
            (newest, clock.wall),
        )
        for sample in samples:
            if sample.point == ONLINE:
                _note_watched(database, sample)
        bookmarks.keep(database, marks)


def _note_watched(database: sqlite3.Connection, online: Sample) -> None:
    if online.quality is Quality.GOOD:
        database.execute("INSERT OR IGNORE INTO watched_assets VALUES (?)", (online.asset,))
    else:
        database.execute("DELETE FROM watched_assets WHERE name = ?", (online.asset,))


def unpack(packed: bytes) -> list[Sample]:
    return _SAMPLES.validate_json(zstandard.decompress(packed))


def begin_run(database: sqlite3.Connection, clock: ClockReading) -> Microseconds:
    """Record the gap that a crash or power cut left. New samples must come after the result."""
    for mark in bookmarks.kept(database):
        if mark.if_cut_off:
            append(database, mark.if_cut_off, clock, marks=[mark._replace(if_cut_off=[])])

    newest, last_commit, _ = database.execute("SELECT * FROM progress").fetchone()
    ended = max(newest + 1, last_commit)
    if watched := [name for (name,) in database.execute("SELECT name FROM watched_assets")]:
        append(database, [Sample(name, ONLINE, ended, 0, Quality.STALE) for name in watched], clock)

    started: Microseconds = max(ended, clock.wall)
    database.execute("UPDATE progress SET started = ?", (started,))
    return started


def set_aside(database: sqlite3.Connection, record_id: int) -> None:
    with transaction(database):
        database.execute(
            "INSERT INTO damaged_records SELECT * FROM records WHERE id = ?", (record_id,)
        )
        database.execute("DELETE FROM records WHERE id = ?", (record_id,))
