"""Folders, secrets, the disk and the clock."""

import ctypes
import os
import shutil
import stat
import time
from datetime import UTC, datetime
from pathlib import Path
from shlex import quote

from pitlamp.process.doctor.findings import Findings, fault, ok, warning

_YEAR_2025 = 1_735_689_600
_TIME_ERROR = 5  # from adjtimex(2): nothing keeps the clock
_SET_THE_CLOCK = "run `timedatectl set-ntp true`, or give chrony a time server within reach"
_FULL_BYTES = 100 * 2**20
_LOW_PERCENT = 10
_NOTABLE_SECONDS = 5


def data_folder(folder: Path) -> Findings:
    nearest = _nearest_existing(folder)
    give = f"run as its owner, or `chown -R {os.geteuid()} {quote(str(folder))}`"
    if not nearest.is_dir():
        yield fault("permissions", f"{nearest} is not a folder", "choose another data folder")
    elif not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        remedy = give if nearest == folder else f"make {folder} for this user"
        yield fault("permissions", f"this user cannot write in {nearest}", remedy)
    elif nearest != folder:
        yield ok("permissions", f"{folder} is not there yet, and can be made")
    elif closed := [p for p in sorted(folder.iterdir()) if not os.access(p, os.R_OK | os.W_OK)]:
        yield fault("permissions", f"this user cannot read and write {closed[0]}", give)
    elif folder.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        yield warning(
            "permissions", f"{folder} is open to others", f"chmod 700 {quote(str(folder))}"
        )
    else:
        yield ok("permissions", f"{folder} is private, and writable")


def secret_file(path: Path | None) -> Findings:
    """A group may read it: that is how a service is often given one."""
    if path is None:
        return
    if not path.exists():
        yield fault("permissions", f"{path} is missing", "put it there, or correct its name")
    elif not os.access(path, os.R_OK):
        yield fault("permissions", f"this user cannot read {path}", "change its owner or group")
    elif path.stat().st_mode & stat.S_IRWXO:
        text = f"{path} holds a secret, and is open to every user"
        yield warning("permissions", text, f"chmod o= {quote(str(path))}")


def disk(folder: Path) -> Findings:
    nearest = _nearest_existing(folder)
    usage, system = shutil.disk_usage(nearest), os.statvfs(nearest)
    percent = 100 * usage.free / max(1, usage.used + usage.free)
    text = f"{usage.free / 2**20:,.0f} MiB ({percent:.0f}%) are free for {folder}"
    remedy = "make room, or move the data folder to a larger disk"
    if system.f_flag & os.ST_RDONLY:
        yield fault("disk", f"{folder} is mounted read-only", "see `dmesg`, and mount it anew")
    elif system.f_files and not system.f_favail:
        yield fault("disk", f"the disk of {folder} can take no more files", remedy)
    elif usage.free < _FULL_BYTES:
        yield fault("disk", f"only {text}", remedy)
    elif percent < _LOW_PERCENT:
        yield warning("disk", f"only {text}", remedy)
    else:
        yield ok("disk", text)


def clock() -> Findings:
    if time.time() < _YEAR_2025:
        text = f"the clock is not set: it says {datetime.fromtimestamp(time.time(), UTC):%Y-%m-%d}"
        yield fault("clock", text, f"{_SET_THE_CLOCK}; check the clock's battery")
    elif (state := _kernel_clock_state()) == _TIME_ERROR:
        yield warning("clock", "no time service keeps the clock", _SET_THE_CLOCK)
    else:
        yield ok("clock", "a time service keeps the clock" if state >= 0 else "the clock is set")


def clock_against(other: str, ahead: float, tolerable_seconds: float) -> Findings:
    text = f"this clock is {abs(ahead):,.0f} s {'ahead of' if ahead > 0 else 'behind'} {other}"
    remedy = f"on whichever machine is wrong, {_SET_THE_CLOCK}"
    if abs(ahead) <= _NOTABLE_SECONDS:
        yield ok("clock", f"the clock agrees with {other}")
    else:
        yield (warning if abs(ahead) <= tolerable_seconds else fault)("clock", text, remedy)


def _kernel_clock_state() -> int:
    """A request of zeros only reads. Below 0 if a sandbox forbids even that."""
    return int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)))


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.absolute().parents) if os.access(each, os.F_OK))
