"""Opens the edge's SQLite files: the spool, and the journal of commands."""

import sqlite3
from contextlib import closing
from pathlib import Path

from pitlamp.errors import PitlampError

_BUSY_SECONDS = 30
_MOST_VERSIONS = 100
_WRITE_VERSION = slice(18, 19)


def open_versioned(path: Path, version: int, creation: str, settings: str) -> sqlite3.Connection:
    """For one thread at a time. The script `creation` is for a new file, `settings` for any."""
    database = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
    try:
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found > version:
            raise PitlampError(
                f"{path} has format version {found}, and this release reads up to {version}: "
                "install the newer Pitlamp again"
            )
        database.executescript(settings if found else creation + settings)
    except BaseException:
        database.close()
        raise
    return database


def is_of_a_later_release(found: int, version: int) -> bool:
    """A number that is far too high is damage."""
    return version < found <= _MOST_VERSIONS


def has_schema(database: sqlite3.Connection, creation: str) -> bool:
    """A file of an earlier version has another, so it must be migrated before this is asked."""
    query = "SELECT type, name, tbl_name, sql FROM sqlite_schema"
    with closing(sqlite3.connect(":memory:")) as new:
        new.executescript(creation)
        return set(database.execute(query)) == set(new.execute(query))


def forbids_writing(path: Path) -> bool:
    """Garbage in one byte of the header does, and passes every check. Ask before connecting."""
    with path.open("rb") as file:
        return file.read(_WRITE_VERSION.stop)[_WRITE_VERSION] > b"\x02"
