"""A machine's disk. One that can be filled is a tmpfs, in this process's own mount namespace."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress

_SIZE, _LAST_ROOM = 4 * 2**30, 32 * 2**20


class Disk:
    def __init__(self, path, can_fill):
        self.path, self._can_fill = path, can_fill
        path.mkdir()
        if can_fill:
            self._mount(f"size={_SIZE},mode=700", "-t", "tmpfs", "tmpfs")

    @contextmanager
    def full(self):
        assert self._can_fill, "this is the real disk"
        self._mount(f"remount,size={shutil.disk_usage(self.path).used + _LAST_ROOM}")
        self.top_up()
        yield
        (self.path / "filler").unlink()
        self._mount(f"remount,size={_SIZE}")

    def top_up(self):
        assert self._can_fill, "this is the real disk"
        with suppress(OSError), (self.path / "filler").open("ab", buffering=0) as filler:
            while True:
                filler.write(bytes(2**20))

    def close(self):
        """Leaves the content on the real disk."""
        if self._can_fill:
            kept = self.path.with_suffix(".kept")
            subprocess.run(["cp", "--archive", self.path, kept], check=True)
            subprocess.run(["umount", "--lazy", self.path], check=True)
            kept.replace(self.path)

    def _mount(self, options, *arguments):
        subprocess.run(["mount", "-o", options, *arguments, self.path], check=True)


def enter_own_mount_namespace(command):
    """By starting this process anew, so that no mount can outlive it."""
    if os.environ.get("PITLAMP_TEST_OWN_MOUNTS") != str(os.getpid()):
        os.environ["PITLAMP_TEST_OWN_MOUNTS"] = str(os.getpid())
        os.execvp("unshare", ["unshare", "--mount", *command])
