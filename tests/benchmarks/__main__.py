"""`make bench`, or `make bench ARGS=decoding` for one."""

import sys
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
    "health",
    "life",
    "portal",
    "trends",
    "columnstore",
    "buses",
]

for name in sys.argv[1:] or BENCHMARKS:
    if name not in BENCHMARKS:
        sys.exit(f"there is no benchmark {name}; there are {', '.join(BENCHMARKS)}")
    benchmark = import_module(f"tests.benchmarks.{name}")
    print(f"== {name}: {benchmark.__doc__}", flush=True)
    with TemporaryDirectory() as folder:
        benchmark.run(Path(folder))
