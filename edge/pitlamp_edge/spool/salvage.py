"""Opens the spool for an agent. A damaged one is first made anew from what can be read of it."""

import logging
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, Quality
from pitlamp.process.private_files import make_private_folder, sync_folder
from pitlamp_edge import damaged_files
from pitlamp_edge.spool import carving, database, gaps, latest, losses, records, reserve, soundness
from pitlamp_edge.spool.database import transaction
from pitlamp_edge.spool.known_assets import KnownAssets
from pitlamp_edge.sqlite_files import forbids_writing, is_of_a_later_release

log = logging.getLogger(__name__)

_REQUEST = "spool.salvage"
_CHECKED_WHOLE_UP_TO = 32 * 2**20
_RECORDS_A_COMMIT = 5000
_HEADER_BYTES = 100
_PAGE_COUNT = slice(28, 32)


def ask_for(data_dir: Path) -> None:
    """For the next start, when no thread has the file open."""
    (data_dir / _REQUEST).touch()


def open_spool(data_dir: Path) -> sqlite3.Connection:
    reserve.tend(data_dir)
    path, draft = data_dir / database.FILE_NAME, data_dir / "salvaging" / database.FILE_NAME
    if path.exists() and ((data_dir / _REQUEST).exists() or _is_damaged(path)):
        log.error("the spool is damaged; salvaging it")
        ask_for(data_dir)
        _rebuild(path, draft)
        damaged_files.set_database_aside(data_dir, path)
    if draft.exists() and not path.exists():  # also after a power cut just here
        draft.rename(path)
        draft.parent.rmdir()
        sync_folder(data_dir)
    (data_dir / _REQUEST).unlink(missing_ok=True)
    return database.connect(data_dir)


def _is_damaged(path: Path) -> bool:
    """A large file is not read through: its damage is found when it gets in the way."""
    size = path.stat().st_size
    if size == 0 or forbids_writing(path) or carving.read_log(path).is_damaged:
        return True
    try:
        with closing(_read_only(path)) as spool:
            (version,) = spool.execute("PRAGMA user_version").fetchone()
            if is_of_a_later_release(version, database.VERSION):
                return False  # opening it will say why not
            is_small = size <= _CHECKED_WHOLE_UP_TO
            return version != database.VERSION or not soundness.is_sound(spool, is_small=is_small)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if damaged_files.is_corruption(error):
            return True
        raise PitlampError(f"cannot open the spool {path}: {error}") from None


def _read_only(path: Path) -> sqlite3.Connection:
    """Closing any other kind would throw the log away."""
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def _rebuild(path: Path, draft: Path) -> None:
    make_private_folder(draft.parent)
    for leftover in draft.parent.iterdir():
        leftover.unlink()
    database.connect(draft.parent).close()
    _mend_header(path, draft.read_bytes()[:_HEADER_BYTES])

    with closing(database.connect(draft.parent)) as new:
        _copy_records(path, new)
        with transaction(new):
            whole = _copy_tables(path, new)
            has_latest = "latest" in whole and not carving.read_log(path).is_damaged
            _work_out_the_rest(new, whole, has_latest=has_latest)
            if "watched_assets" not in whole or not has_latest:
                names = [(name,) for name in KnownAssets(path.parent).names]
                new.executemany("INSERT OR IGNORE INTO watched_assets VALUES (?)", names)
            counted = dict(new.execute("SELECT uplink, waiting FROM cursors").fetchall())
            _cover_holes(new, has_latest=has_latest)
            _count_losses(new, counted)


def _mend_header(path: Path, sound: bytes) -> None:
    header = bytearray(sound)
    header[_PAGE_COUNT] = bytes(4)  # SQLite then goes by the file's size
    with path.open("r+b") as file:
        if file.read(24) != sound[:24]:
            file.seek(0)
            file.write(header)


def _copy_records(path: Path, new: sqlite3.Connection) -> None:
    copied = 0
    new.execute("BEGIN")
    for record, row in carving.rows_in(path):
        match row:
            case [None, bytes(clock), int(count), bytes(packed), bytes(heads), int(newest), *_]:
                if (found := records.read(clock, packed, heads)) is None:
                    continue
                count = min(max(0, count), len(found.samples))
                new.execute(
                    f"INSERT OR IGNORE INTO records ({records.COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)",
                    (record, clock.decode(), count, packed, heads.decode(), newest),
                )
                if (copied := copied + 1) % _RECORDS_A_COMMIT == 0:
                    new.executescript("COMMIT; BEGIN")
                    log.info("%d records salvaged so far", copied)
                    if not reserve.tend(path.parent):
                        log.error("the disk has no room to salvage more")
                        break
    new.execute("COMMIT")


def _copy_tables(path: Path, new: sqlite3.Connection) -> set[str]:
    """All but the records. Gives the names of those that could be read to their end."""
    whole = set()
    unreadable = suppress(sqlite3.Error, UnicodeDecodeError)
    with unreadable, closing(_read_only(path)) as old:
        old.execute("PRAGMA writable_schema = ON")  # or else a file that is cut short is refused
        for table in soundness.TABLES:
            with unreadable:
                if _copy_table(old, new, table):
                    whole.add(table)
    # They are sealed again from the records, and the centre stores a repeated sample once.
    new.execute(
        "DELETE FROM batches WHERE last_record >"
        " (SELECT total(last_record) FROM cursors WHERE uplink = batches.uplink)"
    )
    return whole


def _copy_table(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> bool:
    """False if a row of it made no sense."""
    is_whole, is_first = True, True
    for row in soundness.sound_rows(old, table):
        if row is None:
            is_whole = False
            continue
        if is_first:
            new.execute(f"DELETE FROM {table}")
            is_first = False
        new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    return is_whole


def _work_out_the_rest(new: sqlite3.Connection, whole: set[str], *, has_latest: bool) -> None:
    """The records may be newer than the other tables, or all that is left."""
    after = new.execute("SELECT coalesce(max(record), 0) FROM latest").fetchone()
    query = f"SELECT id, {records.CONTENT} FROM records WHERE id > ? ORDER BY id"
    for record, *content in new.execute(query, after if has_latest else (0,)):
        if found := records.read(*content):
            latest.keep(new, record, found.samples)
    new.execute(
        "INSERT OR IGNORE INTO watched_assets"
        " SELECT asset FROM latest WHERE point = ? AND quality = ? AND NOT ?",
        (ONLINE, int(Quality.GOOD), has_latest and "watched_assets" in whole),
    )
    new.execute(
        "UPDATE progress"
        " SET newest_sample = max(newest_sample, (SELECT coalesce(max(time), 0) FROM latest),"
        " (SELECT coalesce(max(newest), 0) FROM cursors))"
    )


def _cover_holes(new: sqlite3.Connection, *, has_latest: bool) -> None:
    (end,) = new.execute(
        "SELECT coalesce(max(id), 0) + 1 FROM (SELECT max(id) AS id FROM records"
        " UNION SELECT max(record) FROM latest UNION SELECT max(last_record) FROM cursors"
        " UNION SELECT seq FROM sqlite_sequence WHERE name = 'records')"
    ).fetchone()
    new.execute("DELETE FROM sqlite_sequence WHERE name = 'records'")
    new.execute("INSERT INTO sqlite_sequence VALUES ('records', ?)", (end - 1,))

    (before,) = new.execute("SELECT coalesce(min(last_record), 0) FROM cursors").fetchone()
    holes = []
    for (record,) in new.execute("SELECT id FROM records WHERE id > ? ORDER BY id", (before,)):
        if record > before + 1:
            holes.append((before + 1, record - 1))
        before = record
    if end > before + 1:
        holes.append((before + 1, end - 1))
    bridged = dict(new.execute("SELECT last, first FROM bridges").fetchall())
    for first, last in holes:
        if first <= (last := min(last, bridged.get(last + 1, last + 1) - 1)):
            gaps.cover(new, first, last, marks_all=not has_latest)


def _count_losses(new: sqlite3.Connection, counted: dict[str, int]) -> None:
    new.execute(
        "UPDATE cursors SET waiting ="
        " (SELECT coalesce(sum(sample_count), 0) FROM records WHERE id > last_record)"
    )
    left = new.execute("SELECT uplink, waiting FROM cursors").fetchall()
    losses.add(new, damaged=max([0, *(counted[name] - waiting for name, waiting in left)]))
