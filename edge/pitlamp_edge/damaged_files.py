"""Files that were found damaged, kept for a person to look at. Nothing reads them again."""

import logging
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from pitlamp.process.private_files import make_private_folder, write_private_file

log = logging.getLogger(__name__)

FOLDER = "damaged"
MOST_FILES = 20
MOST_BYTES = 256 * 2**20

_CORRUPTION_WITHOUT_ITS_CODE = ("unsupported file format", "Could not decode to UTF-8")

T = TypeVar("T")

_is_only_looking = ContextVar("is_only_looking", default=False)


def is_corruption(error: BaseException) -> bool:
    if isinstance(error, UnicodeDecodeError):  # SQLite's own message quotes the garbage
        return True
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    has_the_code = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return has_the_code or str(error).startswith(_CORRUPTION_WITHOUT_ITS_CODE)


def listed(data_dir: Path) -> list[Path]:
    """Oldest first."""
    return sorted((data_dir / FOLDER).glob("[0-9]" * 6 + "-*"))


def set_aside(data_dir: Path, path: Path, *, as_copy: bool = False) -> None:
    make_private_folder(data_dir / FOLDER)
    number = max((int(each.name[:6]) for each in listed(data_dir)), default=0) + 1
    kept = data_dir / FOLDER / f"{number:06}-{path.name}"
    (shutil.copy if as_copy else shutil.move)(path, kept)
    log.error("%s is damaged, and is set aside as %s", path, kept)

    room = min(MOST_BYTES, shutil.disk_usage(data_dir).free // 2)
    for age, each in enumerate(reversed(listed(data_dir))):
        if age >= MOST_FILES:
            each.unlink()
        elif (size := each.stat().st_size) > room:
            os.truncate(each, 0)  # its name still tells what happened
        else:
            room -= size


def set_database_aside(data_dir: Path, path: Path) -> None:
    path.with_name(f"{path.name}-shm").unlink(missing_ok=True)
    for each in (path.with_name(f"{path.name}-wal"), path):
        if each.exists() and (each == path or each.stat().st_size):
            set_aside(data_dir, each)


@contextmanager
def only_looking() -> Iterator[None]:
    """For the doctor, who changes nothing, and may be root among the agent's files."""
    before = _is_only_looking.set(True)
    try:
        yield
    finally:
        _is_only_looking.reset(before)


def read_or_mend(path: Path, parse: Callable[[bytes], T]) -> T:
    """For a small file that only a person could replace: it has a spare copy beside it."""
    spare, content = path.with_name(f"{path.name}.spare"), path.read_bytes()
    if _is_only_looking.get():
        return parse(content)
    try:
        parsed = parse(content)
    except ValueError:
        if not spare.exists():
            raise
        parsed = parse(content := spare.read_bytes())
        with suppress(OSError):
            set_aside(path.parent, path, as_copy=True)
            write_private_file(path, content)
    with suppress(OSError):
        if not spare.exists() or spare.read_bytes() != content:
            write_private_file(spare, content)
    return parsed
