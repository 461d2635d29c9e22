"""Whole processes, timed from outside."""

import shutil
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def tool(name):
    return shutil.which(name) or sys.exit(f"this benchmark needs {name}")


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
