"""The spool's SQLite file. docs/formats.md describes it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pitlamp.errors import PitlampError

FILE_NAME = "spool.sqlite"
VERSION = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS records (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    clock TEXT NOT NULL,
    sample_count INTEGER NOT NULL,
    samples BLOB NOT NULL,
    archive_heads TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS damaged_records AS SELECT * FROM records;
CREATE TABLE IF NOT EXISTS cursors (
    uplink TEXT PRIMARY KEY,
    epoch TEXT NOT NULL,
    last_sequence INTEGER NOT NULL DEFAULT 0,
    last_record INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS batches (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uplink TEXT NOT NULL,
    last_record INTEGER NOT NULL,
    sample_count INTEGER NOT NULL,
    payload BLOB NOT NULL,
    refusal TEXT
);
CREATE TABLE IF NOT EXISTS watched_assets (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS progress (
    newest_sample INTEGER NOT NULL,
    last_commit INTEGER NOT NULL,
    started INTEGER NOT NULL
);
INSERT INTO progress SELECT 0, 0, 0 WHERE NOT EXISTS (SELECT 1 FROM progress);
PRAGMA user_version = {VERSION};
COMMIT;
"""


def connect(data_dir: Path) -> sqlite3.Connection:
    """A connection for one thread at a time."""
    path = data_dir / FILE_NAME
    try:
        database = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version == 0:
            database.execute("PRAGMA auto_vacuum = FULL")  # gives space back after a backlog
            database.execute("PRAGMA journal_mode = WAL")
            database.executescript(_SCHEMA)
        # Anything less lets a power cut undo a batch that has been sent.
        database.execute("PRAGMA synchronous = FULL")
    except sqlite3.Error as error:
        raise PitlampError(f"cannot open the spool {path}: {error}") from None

    if version > VERSION:
        database.close()
        raise PitlampError(
            f"{path} has format version {version}, and this release reads up to {VERSION}: "
            "install the newer Pitlamp again"
        )
    return database


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield
