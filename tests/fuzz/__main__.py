"""`make fuzz`, or `make fuzz ARGS="--seconds 600 pcap c:tap_log"`."""

import argparse
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import atheris

OURS = ["pitlamp", "pitlamp_edge", "pitlamp_services"]

with redirect_stderr(StringIO()), atheris.instrument_imports(include=OURS):
    from tests.fuzz.targets import IN_C, IN_PYTHON

KEPT = Path("build/fuzz")
"""A folder for each target: its corpus, which the next run goes on from, its log and findings."""


def fuzz(name, seconds):
    """True if it found nothing."""
    folder = KEPT / name.replace(":", "-")
    corpus, log = folder / "corpus", folder / "log"
    corpus.mkdir(parents=True, exist_ok=True)
    options = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=4096", "-print_final_stats=1"]
    options += [f"-artifact_prefix={folder}/", str(corpus)]
    with log.open("wb") as output:
        if name in IN_PYTHON:
            for number, seed in enumerate(IN_PYTHON[name].seeds):
                (corpus / f"seed-{number}").write_bytes(seed)
            status = in_a_child(IN_PYTHON[name], options, output)
        else:
            program = f"build/fuzz_{name.removeprefix('c:')}"
            subprocess.run(["make", "--silent", "-C", "firmware", program], check=True)
            status = subprocess.run([f"firmware/{program}", *options], stderr=output).returncode

    text = log.read_text(errors="replace")
    runs, edges = (re.findall(rf"{key}: +(\d+)", text) or ["0"] for key in ("units", "cov"))
    outcome = f"FAULT: see {log}" if status else "nothing found"
    print(f"{name:20}{int(runs[-1]):>11,} inputs{edges[-1]:>6} edges  {outcome}", flush=True)
    return not status


def in_a_child(target, options, output):
    """libFuzzer ends its process, and a fork saves instrumenting everything again."""
    if child := os.fork():
        return os.waitpid(child, 0)[1]
    for descriptor in (1, 2):
        os.dup2(output.fileno(), descriptor)
    atheris.Setup([sys.argv[0], *options], lambda data: target(data))
    atheris.Fuzz()
    return os._exit(0)


names = [*IN_PYTHON, *(f"c:{name}" for name in IN_C)]
parser = argparse.ArgumentParser("make fuzz", epilog=f"The targets: {', '.join(names)}.")
parser.add_argument("--seconds", type=int, default=30, help="for each target")
parser.add_argument("targets", nargs="*", default=names)
arguments = parser.parse_args()
if unknown := [name for name in arguments.targets if name not in names]:
    parser.error(f"there is no target {unknown[0]}; there are {', '.join(names)}")
if arguments.seconds < 1:
    parser.error("--seconds is 1 or more")
outcomes = [fuzz(name, arguments.seconds) for name in arguments.targets]
sys.exit(not all(outcomes))
