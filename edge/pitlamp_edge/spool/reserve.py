"""A file that holds room back, since even deleting from the spool needs some."""

import os
import shutil
from pathlib import Path

FILE_NAME = "spool.reserve"
SIZE = 16 * 2**20
FOR_DELIVERY = SIZE // 2
"""No new samples are written into this last part of the disk."""


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def tend(data_dir: Path) -> bool:
    """Gives the reserve up on a full disk, and takes it back later. False while there's no room."""
    path, free = data_dir / FILE_NAME, free_bytes(data_dir)
    if free < SIZE:
        path.unlink(missing_ok=True)
    elif free > 3 * SIZE and not path.exists():
        try:
            with path.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, SIZE)
        except OSError:
            path.unlink(missing_ok=True)
    return free_bytes(data_dir) >= FOR_DELIVERY
