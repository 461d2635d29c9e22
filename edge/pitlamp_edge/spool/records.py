"""A record is one group commit: the samples of a moment, and the clocks at that moment."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import zstandard
from pydantic import TypeAdapter

from pitlamp.batch import ArchiveHead, ClockReading
from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.times import Microseconds
from pitlamp_edge.spool import bookmarks, latest
from pitlamp_edge.spool.database import transaction

_SAMPLES = TypeAdapter(list[Sample])
HEADS = TypeAdapter(list[ArchiveHead])

COLUMNS = "id, clock, sample_count, samples, archive_heads, newest"
CONTENT = "CAST(clock AS BLOB), CAST(samples AS BLOB), CAST(archive_heads AS BLOB)"
"""For `read`. As bytes, since damaged text would fail the whole query."""


class Record(NamedTuple):
    clock: ClockReading
    samples: list[Sample]
    heads: list[ArchiveHead]


def append(
    database: sqlite3.Connection,
    samples: list[Sample],
    clock: ClockReading,
    heads: Sequence[ArchiveHead] = (),
    marks: Sequence[bookmarks.Bookmark] = (),
) -> None:
    packed = _pack(samples)
    newest = max((sample.time for sample in samples), default=0)

    with transaction(database):
        database.execute(
            "UPDATE progress SET newest_sample = max(newest_sample, ?), last_commit = ?",
            (newest, clock.wall),
        )
        added = database.execute(
            f"INSERT INTO records ({COLUMNS}) SELECT NULL, ?, ?, ?, ?, newest_sample FROM progress",
            (clock.model_dump_json(), len(samples), packed, HEADS.dump_json(list(heads)).decode()),
        )
        latest.keep(database, added.lastrowid or 0, samples)
        for sample in samples:
            if sample.point == ONLINE:
                _note_watched(database, sample)
        bookmarks.keep(database, marks)


def _note_watched(database: sqlite3.Connection, online: Sample) -> None:
    if online.quality is Quality.GOOD:
        database.execute("INSERT OR IGNORE INTO watched_assets VALUES (?)", (online.asset,))
    else:
        database.execute("DELETE FROM watched_assets WHERE name = ?", (online.asset,))


def _pack(samples: list[Sample]) -> bytes:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return compressor.compress(_SAMPLES.dump_json(samples, exclude_defaults=True, warnings=False))


def read(clock: bytes, packed: bytes, heads: bytes) -> Record | None:
    """None if it is damaged."""
    try:
        return Record(
            ClockReading.model_validate_json(clock), unpack(packed), HEADS.validate_json(heads)
        )
    except (TypeError, ValueError, MemoryError, zstandard.ZstdError):
        return None


def unpack(packed: bytes) -> list[Sample]:
    return _SAMPLES.validate_json(zstandard.decompress(packed))


def samples_after(database: sqlite3.Connection, record_id: int) -> Iterator[Sample]:
    query = f"SELECT {CONTENT} FROM records WHERE id > ? ORDER BY id"
    for content in database.execute(query, (record_id,)):
        if record := read(*content):  # sealing makes a gap of any other
            yield from record.samples


def last_logged(database: sqlite3.Connection) -> Microseconds:
    query = "SELECT max(newest_sample, last_commit) FROM progress"
    return int(database.execute(query).fetchone()[0])


def set_back(database: sqlite3.Connection, now: Microseconds) -> None:
    """Let the next run start now, although a wrong clock has dated samples far ahead."""
    database.execute("UPDATE progress SET newest_sample = ?, last_commit = ?", (now, now))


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


def replace(
    database: sqlite3.Connection, first: int, last: int, bridge: Record, count: int, newest: int
) -> None:
    """Inside the caller's transaction. `count` leaves out the bridge's own marks."""
    query = "SELECT coalesce(min(first), ?1) FROM bridges WHERE last BETWEEN ?1 AND ?2"
    (reach,) = database.execute(query, (first, last)).fetchone()
    database.execute("DELETE FROM records WHERE id BETWEEN ? AND ?", (first, last))
    clock, heads = bridge.clock.model_dump_json(), HEADS.dump_json(bridge.heads).decode()
    database.execute(
        f"INSERT INTO records ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)",
        (last, clock, count, _pack(bridge.samples), heads, newest),
    )
    database.execute("INSERT OR REPLACE INTO bridges VALUES (?, ?)", (last, reach))
