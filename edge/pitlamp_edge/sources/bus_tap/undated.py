"""Frames that nothing can date. They go to a hex log, which `pitlamp import --start` reads."""

import os
from pathlib import Path

from pitlamp.process.private_files import make_private_folder, sync_folder
from pitlamp.times import SECOND
from pitlamp_edge.protocols.tap_link import Frame
from pitlamp_edge.sources.bus_tap.progress import UndatedProgress


def path_of(folder: Path, boot: int) -> Path:
    return folder / f"undated-{boot:08x}.txt"


def append(folder: Path, progress: UndatedProgress, frames: list[Frame]) -> None:
    """On disk before `progress` says so. What a crash left after that is written over."""
    lines = "".join(f"{frame.time / SECOND:.6f} {frame.data.hex(' ')}\n" for frame in frames)
    make_private_folder(folder)
    with path_of(folder, progress.boot).open("ab") as file:
        size = file.truncate(min(progress.size, file.tell()))
        file.write(lines.encode())
        file.flush()
        os.fsync(file.fileno())
    if not size:
        sync_folder(folder)
    progress.size, progress.unheard = size + len(lines), frames[-1].sequence + 1
