"""Whole processes, timed from outside."""

import compileall
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def tool(name):
    return shutil.which(name) or sys.exit(f"this benchmark needs {name}")


def compile_sources():
    """As installing does. Otherwise each start would pay for it, in time and in memory."""
    for package in ("core", "edge"):
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=1)


def cost_of(*command, output=subprocess.DEVNULL):
    # GNU time, as a child's peak memory would include this process's own from before the exec.
    start = time.perf_counter()
    timed = [tool("time"), "--format=%M", *map(str, command)]
    result = subprocess.run(timed, stdout=output, stderr=subprocess.PIPE, text=True, check=True)
    return Cost(time.perf_counter() - start, int(result.stderr.split()[-1]) / 1024)


def best_of(runs, *commands):
    """Taken in turns, so that a busy spell hits each alike."""
    rounds = [[cost_of(*command) for command in commands] for _ in range(runs)]
    return [min(costs) for costs in zip(*rounds, strict=True)]


class Watched:
    """A process that runs until the end of the `with` block."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("wb") as file:
            self._process = psutil.Popen(command, stdout=file, stderr=file, **options)
        self.peak_megabytes = self.total_cpu_seconds = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """Its wind-down counts, if that takes less than a minute."""
        self.peak_megabytes = self.megabytes("VmHWM")
        self._process.terminate()
        deadline, has_ended = time.monotonic() + 60, os.WEXITED | os.WNOHANG | os.WNOWAIT
        while not os.waitid(os.P_PID, self._process.pid, has_ended) and time.monotonic() < deadline:
            self.peak_megabytes = max(self.peak_megabytes, self.megabytes("VmHWM"))
            time.sleep(0.02)
        self.total_cpu_seconds = self.cpu_seconds()
        self._process.kill()
        self._process.wait()

    def output(self):
        return self._log.read_text(errors="replace")

    def cpu_seconds(self):
        return sum(self._process.cpu_times()[:2])

    def megabytes(self, field="VmRSS"):
        found = re.search(
            rf"{field}:\s*(\d+)", Path(f"/proc/{self._process.pid}/status").read_text()
        )
        return int(found[1]) / 1024 if found else 0
