"""Opens the edge's SQLite files: the spool, and the journal of commands."""

import sqlite3
from pathlib import Path

from pitlamp.errors import PitlampError

_BUSY_SECONDS = 30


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
