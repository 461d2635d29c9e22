"""`make bench`: each benchmark at its usual size, and at ten times that."""

import argparse
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

BENCHMARKS = [
    "decoding",
    "archive",
    "discovery",
    "polling",
    "gateway",
    "opcua",
    "io_modules",
    "thin_links",
    "backlog",
    "onsite",
    "ingest",
    "fleet",
    "returning",
    "health",
    "life",
    "portal",
    "trends",
    "columnstore",
    "buses",
]

parser = argparse.ArgumentParser(prog="make bench")
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
parser.add_argument("--scale", type=int, help="only at this many times the usual size")
options = parser.parse_args()
if unknown := set(options.names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {min(unknown)}; there are {', '.join(BENCHMARKS)}")
sys.stdout.reconfigure(line_buffering=True)

failed = []
for name in options.names or BENCHMARKS:
    benchmark = import_module(f"tests.benchmarks.{name}")
    print(f"== {name}: {benchmark.__doc__}")
    for scale in [options.scale] if options.scale else [1, 10]:
        print("-- at its usual size" if scale == 1 else f"-- at {scale} times its usual size")
        began = time.monotonic()
        try:
            with TemporaryDirectory() as folder:
                benchmark.run(Path(folder), scale)
        except Exception:  # hours of the others are still to come
            traceback.print_exc()
            failed.append(f"{name} at scale {scale}")
        print(f"-- that took {time.monotonic() - began:.0f} s")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
