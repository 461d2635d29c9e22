"""Every command that has reached this edge. It is on disk before anything is done about it."""

import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from pydantic import ValidationError

from pitlamp.commands import MOST_REPORTS, LocalWrite, Output, Report, State, as_text
from pitlamp.errors import PitlampError
from pitlamp.times import Microseconds
from pitlamp_edge import damaged_files
from pitlamp_edge.commands.outcomes import Outcome
from pitlamp_edge.sqlite_files import (
    forbids_writing,
    has_schema,
    is_of_a_later_release,
    open_versioned,
)

FILE_NAME = "commands.sqlite"
VERSION = 1

KEPT = 5000
"""Of each origin. It is more than a centre lets anybody order within a command's longest life."""
_PRUNE_EVERY = 100
_OUTPUT_AT_ONCE = 2**18
_INTERRUPTED = "the edge stopped while this was under way"

# A file whose schema reads otherwise counts as damaged, so any change here needs a new version.
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS entries (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    is_local INTEGER NOT NULL,
    time INTEGER NOT NULL,
    actor TEXT NOT NULL,
    kind TEXT NOT NULL,
    target TEXT NOT NULL,
    point TEXT NOT NULL,
    value TEXT NOT NULL,
    reason TEXT NOT NULL,
    state TEXT NOT NULL,
    detail TEXT NOT NULL,
    read_back TEXT,
    output TEXT,
    is_reported INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX IF NOT EXISTS by_standing ON entries (is_reported, is_local);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    id: UUID
    is_local: bool
    time: Microseconds
    actor: str
    kind: str
    target: str = ""
    """An asset or a source."""
    point: str = ""
    value: str = ""
    reason: str = ""


class Journal:
    """For any thread. Its methods raise sqlite3.Error if the disk fails."""

    def __init__(self, data_dir: Path, *, has_centre: bool) -> None:
        self._database = _connect_or_salvage(data_dir)
        self._lock = threading.Lock()
        self._has_centre = has_centre
        self._database.execute(
            "UPDATE entries SET state = iif(kind = 'write', ?, ?), detail = ? WHERE state = ?",
            (State.UNKNOWN, State.FAILED, _INTERRUPTED, State.RECEIVED),
        )
        self._prune()
        self.local_backlog = self._count_local_backlog()
        """Writes from the site that the centre has yet to hear of."""

    def begin(self, entry: Entry) -> bool:
        """True once a power cut cannot undo it. False if it was begun before."""
        with self._lock:
            query = "UPDATE entries SET is_reported = 0 WHERE id = ?"  # whoever asks has forgotten
            if not entry.is_local and self._database.execute(query, (entry.id.hex,)).rowcount:
                return False
            self._database.execute("PRAGMA synchronous = FULL")
            try:
                self._add(entry, Outcome(State.RECEIVED))
            finally:
                self._database.execute("PRAGMA synchronous = NORMAL")
            return True

    def finish(self, command_id: UUID, outcome: Outcome) -> None:
        """Does not wait for the disk: at worst, a power cut makes the outcome unknown."""
        output = outcome.output and outcome.output.model_dump_json()
        with self._lock:
            self._database.execute(
                "UPDATE entries SET state = ?, detail = ?, read_back = ?, output = ? WHERE id = ?",
                (outcome.state, as_text(outcome.detail), outcome.read_back, output, command_id.hex),
            )

    def note(self, entry: Entry, outcome: Outcome) -> None:
        """For what was refused before it began."""
        with self._lock:
            self._add(entry, outcome)

    def unreported(self) -> list[Report]:
        """As many as one call takes; first those that somebody at the centre is waiting for."""
        query = (
            "SELECT * FROM entries WHERE is_reported = 0 AND state <> ?"
            " ORDER BY is_local, number LIMIT ?"
        )
        reports, size = [], 0
        with (
            self._lock,
            closing(self._database.execute(query, (State.RECEIVED, MOST_REPORTS))) as rows,
        ):
            for row in rows:
                reports.append(_report_of(row))
                size += len(row["output"] or "")
                if size > _OUTPUT_AT_ONCE:
                    break
        return reports

    def mark_reported(self, reports: list[Report]) -> None:
        marks = ", ".join("?" * len(reports))
        with self._lock:
            self._database.execute(
                f"UPDATE entries SET is_reported = 1, output = NULL WHERE id IN ({marks})",
                [report.id.hex for report in reports],
            )
            self._prune()
            self.local_backlog = self._count_local_backlog()

    def _add(self, entry: Entry, outcome: Outcome) -> None:
        texts = map(as_text, (*entry[3:], outcome.state, outcome.detail))
        added = self._database.execute(
            f"INSERT INTO entries ({', '.join(Entry._fields)}, state, detail)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (entry.id.hex, entry.is_local, entry.time, *texts),
        )
        self.local_backlog += entry.is_local and self._has_centre
        if not self._has_centre and (added.lastrowid or 0) % _PRUNE_EVERY == 0:
            self._prune()

    def _prune(self) -> None:
        """With a centre, only what it has been told is ever given up."""
        for is_local in (False, True):
            self._database.execute(
                """
                DELETE FROM entries WHERE number IN (
                    SELECT number FROM entries WHERE is_reported = ? AND is_local = ?
                    ORDER BY number DESC LIMIT -1 OFFSET ?
                )
                """,
                (self._has_centre, is_local, KEPT),
            )

    def _count_local_backlog(self) -> int:
        query = "SELECT count(*) FROM entries WHERE is_reported = 0 AND is_local = 1"
        return int(self._database.execute(query).fetchone()[0]) if self._has_centre else 0


def newest_entries(data_dir: Path, most: int) -> list[sqlite3.Row]:
    """Oldest first. It changes nothing, so the agent may be running."""
    if not (data_dir / FILE_NAME).exists():
        raise PitlampError(f"there is no journal in {data_dir}: this edge has not run yet")
    with closing(_connect(data_dir)) as database:
        query = "SELECT * FROM entries ORDER BY number DESC LIMIT ?"
        return database.execute(query, (most,)).fetchall()[::-1]


def _report_of(row: sqlite3.Row) -> Report:
    return Report(
        id=row["id"],
        state=row["state"],
        detail=row["detail"],
        read_back=row["read_back"],
        output=row["output"] and Output.model_validate_json(row["output"]),
        local=LocalWrite(asset=row["target"], **row) if row["is_local"] else None,
    )


def _connect_or_salvage(data_dir: Path) -> sqlite3.Connection:
    path = data_dir / FILE_NAME
    is_damaged = path.exists() and forbids_writing(path)
    with closing(sqlite3.connect(path)) as old:
        is_damaged = is_damaged or _is_damaged(old)
        rows = _sound_rows(old) if is_damaged else []
    if is_damaged:
        damaged_files.set_database_aside(data_dir, path)
    database = _connect(data_dir)
    for row in rows:
        with suppress(sqlite3.IntegrityError, sqlite3.OperationalError):
            database.execute(f"INSERT INTO entries VALUES ({', '.join('?' * len(row))})", row)
    return database


def _is_damaged(old: sqlite3.Connection) -> bool:
    """SQLite checks only its trees, and one garbled entry would hold up every later report."""
    try:
        (version,) = old.execute("PRAGMA user_version").fetchone()
        if is_of_a_later_release(version, VERSION):
            return False
        if old.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            return True
        if not old.execute("SELECT 1 FROM sqlite_schema").fetchone():
            return bool(version)
        if version != VERSION or not has_schema(old, _SCHEMA):
            return True
        old.row_factory = sqlite3.Row
        return not all(map(_is_sound, old.execute("SELECT * FROM entries")))
    except (sqlite3.Error, UnicodeDecodeError) as error:
        return damaged_files.is_corruption(error)


def _is_sound(row: sqlite3.Row) -> bool:
    try:
        _report_of(row)
    except (ValidationError, IndexError):
        return False
    return True


def _sound_rows(old: sqlite3.Connection) -> list[sqlite3.Row]:
    """From both ends, as far as the damage."""
    old.row_factory, rows = sqlite3.Row, {}
    for order in ("ASC", "DESC"):
        with suppress(sqlite3.Error, UnicodeDecodeError):
            old.execute("PRAGMA writable_schema = ON")  # or a file that is cut short is refused
            for row in old.execute(f"SELECT * FROM entries ORDER BY number {order}"):
                rows[row[0]] = row
    return list(filter(_is_sound, rows.values()))


def _connect(data_dir: Path) -> sqlite3.Connection:
    path = data_dir / FILE_NAME
    try:
        database = open_versioned(path, VERSION, _SCHEMA, "PRAGMA synchronous = NORMAL")
    except sqlite3.Error as error:
        raise PitlampError(f"cannot open the journal of commands {path}: {error}") from None
    database.row_factory = sqlite3.Row
    return database
