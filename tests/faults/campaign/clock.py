"""An edge's wall clock, which libfaketime reads from a file. Its monotonic clocks stay true."""

import subprocess
import sys
import time
from pathlib import Path

LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
SECONDS_TO_NOTICE = 0.5
_SHOW_THE_TIME = "import time; print(time.time())"


class Clock:
    def __init__(self, file):
        self._file = file
        self.env = {
            "LD_PRELOAD": str(LIBRARY),
            "FAKETIME_TIMESTAMP_FILE": str(file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_DISABLE_SHM": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",
        }
        self.set_error(0)

    def check(self):
        """A library that had no effect would let every clock fault pass."""
        self.set_error(-86_400)
        shown = subprocess.check_output([sys.executable, "-Sc", _SHOW_THE_TIME], env=self.env)
        assert time.time() - float(shown) >= 86_400, "libfaketime has no effect"
        self.set_error(0)

    def set_error(self, seconds):
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{seconds:+.3f}\n")
        draft.replace(self._file)
