"""Runs a function on a tmpfs that only it can see."""

import errno
import subprocess
import sys

_INSIDE = 'mount -t tmpfs -o size="$1" tmpfs "$2" && shift 2 && exec "$@"'


def on_a_small_disk(scenario, folder, megabytes):
    folder.mkdir()
    call = f"from {scenario.__module__} import *; {scenario.__name__}(Path({str(folder)!r}))"
    mounting = ["unshare", "-Urm", "sh", "-c", _INSIDE, "sh", f"{megabytes}m", folder]
    not_as_root = ["unshare", "--map-user=1", "--map-group=1"]  # which PostgreSQL refuses
    command = [*mounting, *not_as_root, sys.executable, "-c", call]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr[-3000:]


def fill(folder):
    filler = folder / "filler"
    with filler.open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(2**20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    return filler
