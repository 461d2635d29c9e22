"""Folders and files for secrets and state: for their owner only, and whole after a power cut."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pitlamp.errors import PitlampError


def make_private_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise PitlampError(f"cannot make the folder {folder}: {error.strerror}") from None


def write_private_file(path: Path, content: bytes, mode: int = 0o600) -> None:
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def sole_use(folder: Path, user: str) -> Iterator[None]:
    """Refuse a second `user` of the folder. The kernel frees the lock however a process ends."""
    make_private_folder(folder)
    try:
        lock = (folder / f"{user}.lock").open("w")
    except OSError as error:
        raise PitlampError(f"cannot write in {folder}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PitlampError(f"another {user} is already running in {folder}") from None
        yield
