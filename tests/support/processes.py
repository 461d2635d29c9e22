"""The real `pitlamp` command, as a process."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from pitlamp_services.processes.tether import tethered
from tests.support.waiting import eventually

PITLAMP = str(Path(sys.executable).with_name("pitlamp"))


def pitlamp(*arguments, env=None, check=True, inside=(), **options):
    result = subprocess.run(
        [*inside, PITLAMP, *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert not check or result.returncode == 0, result.stderr
    return result


class Service:
    def __init__(self, arguments, log, env=None, inside=()):
        self.arguments = [str(argument) for argument in arguments]
        self.log = log
        self.env = os.environ | (env or {})
        self.inside = inside
        self.start()

    def start(self):
        self._log_start = self.log.stat().st_size if self.log.exists() else 0
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                tethered([*self.inside, PITLAMP, *self.arguments], signal.SIGKILL),
                env=self.env,
                stdout=log,
                stderr=log,
            )

    def output(self):
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def says(self, pattern):
        def found():
            has_ended = self.process.poll() is not None
            match = re.search(pattern, self.output())
            assert match or not has_ended, self.output()
            return match

        return eventually(found)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)
