"""The spool's SQLite file. docs/formats.md describes it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp_edge.damaged_files import is_corruption
from pitlamp_edge.sqlite_files import open_versioned

FILE_NAME = "spool.sqlite"
VERSION = 1

# A file whose schema reads otherwise counts as damaged, so any change here needs a new version.
SCHEMA = f"""
PRAGMA page_size = 4096;
PRAGMA auto_vacuum = FULL;  -- gives space back after a backlog
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS records (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    clock TEXT NOT NULL,
    sample_count INTEGER NOT NULL,
    samples BLOB NOT NULL,
    archive_heads TEXT NOT NULL,
    newest INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS bridges (last INTEGER PRIMARY KEY, first INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS latest (
    asset TEXT, point TEXT, time INTEGER NOT NULL, value REAL, quality INTEGER NOT NULL,
    text TEXT, about TEXT, record INTEGER NOT NULL, PRIMARY KEY (asset, point)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS losses (dropped INTEGER NOT NULL, damaged INTEGER NOT NULL);
INSERT INTO losses SELECT 0, 0 WHERE NOT EXISTS (SELECT 1 FROM losses);
CREATE TABLE IF NOT EXISTS cursors (
    uplink TEXT PRIMARY KEY,
    epoch TEXT NOT NULL,
    last_sequence INTEGER NOT NULL DEFAULT 0,
    last_record INTEGER NOT NULL DEFAULT 0,
    waiting INTEGER NOT NULL DEFAULT 0,
    newest INTEGER NOT NULL DEFAULT 0,
    last_mark TEXT NOT NULL DEFAULT '0',
    overtaken_until INTEGER NOT NULL DEFAULT -1
);
-- These keep `waiting` true, so that nothing has to count a long backlog.
CREATE TRIGGER IF NOT EXISTS record_added AFTER INSERT ON records BEGIN
    UPDATE cursors SET waiting = waiting + new.sample_count WHERE last_record < new.id;
END;
CREATE TRIGGER IF NOT EXISTS record_removed AFTER DELETE ON records BEGIN
    UPDATE cursors SET waiting = waiting - old.sample_count WHERE last_record < old.id;
    DELETE FROM bridges WHERE last = old.id;
END;
CREATE TRIGGER IF NOT EXISTS cursor_moved AFTER UPDATE OF last_record ON cursors BEGIN
    UPDATE cursors SET
        waiting = waiting - iif(new.last_record > old.last_record, 1, -1) * (
            SELECT coalesce(sum(sample_count), 0) FROM records
            WHERE id > min(old.last_record, new.last_record)
                AND id <= max(old.last_record, new.last_record)
        ),
        newest = coalesce(
            (SELECT newest FROM records WHERE id = new.last_record),
            iif(new.last_record < old.last_record, 0, newest)
        )
    WHERE uplink = new.uplink;
END;
CREATE TABLE IF NOT EXISTS batches (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uplink TEXT NOT NULL,
    last_record INTEGER NOT NULL,
    sample_count INTEGER NOT NULL,
    payload BLOB NOT NULL,
    refusal TEXT,
    reach INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS delivered (
    id INTEGER PRIMARY KEY,
    batch INTEGER NOT NULL,
    uplink TEXT NOT NULL,
    mark TEXT NOT NULL,
    reach INTEGER NOT NULL,
    sample_count INTEGER NOT NULL,
    running_bytes INTEGER NOT NULL,
    payload BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS watched_assets (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS bookmarks (
    source TEXT PRIMARY KEY, place TEXT NOT NULL, if_cut_off TEXT NOT NULL
);
-- Only a point's first sample states its unit, and that record is soon deleted.
CREATE TABLE IF NOT EXISTS mqtt_units (
    asset TEXT NOT NULL, point TEXT NOT NULL, unit TEXT NOT NULL, PRIMARY KEY (asset, point)
);
CREATE TABLE IF NOT EXISTS progress (
    newest_sample INTEGER NOT NULL,
    last_commit INTEGER NOT NULL,
    started INTEGER NOT NULL
);
INSERT INTO progress SELECT 0, 0, 0 WHERE NOT EXISTS (SELECT 1 FROM progress);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_SETTINGS = f"""
PRAGMA synchronous = FULL;  -- anything less lets a power cut undo a batch that has been sent
PRAGMA wal_autocheckpoint = 250;
PRAGMA cache_size = -256;  -- KiB; the system keeps the pages anyway, and once for all threads
PRAGMA journal_size_limit = {2 * 2**20};
"""


class DamagedSpoolError(PitlampError):
    """Only a new start can mend it."""


def raise_if_damaged(error: Exception) -> None:
    if is_corruption(error):
        raise DamagedSpoolError(f"the spool is damaged: {error}") from None


def connect(data_dir: Path) -> sqlite3.Connection:
    """A connection for one thread at a time."""
    path = data_dir / FILE_NAME
    try:
        return open_versioned(path, VERSION, SCHEMA, _SETTINGS)
    except sqlite3.Error as error:
        raise_if_damaged(error)
        raise PitlampError(f"cannot open the spool {path}: {error}") from None


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield
