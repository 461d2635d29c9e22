"""`make bench`, or `make bench ARGS=decoding` for one."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks import archive, decoding, discovery, health, life, polling, portal, trends

BENCHMARKS = {
    "decoding": decoding,
    "archive": archive,
    "discovery": discovery,
    "health": health,
    "life": life,
    "polling": polling,
    "portal": portal,
    "trends": trends,
}

for name in sys.argv[1:] or BENCHMARKS:
    if name not in BENCHMARKS:
        sys.exit(f"there is no benchmark {name}; there are {', '.join(BENCHMARKS)}")
    print(f"== {name}: {BENCHMARKS[name].__doc__}", flush=True)
    with TemporaryDirectory() as folder:
        BENCHMARKS[name].run(Path(folder))
