"""The raw archive's size beside xz."""

import subprocess
from itertools import takewhile
from random import Random

from pitlamp_edge.simulators.mine_bus import traffic
from tests.benchmarks.measuring import cost_of, tool
from tests.support.needs import PUBLIC_DATA
from tests.support.processes import PITLAMP


def run(folder, scale):
    day = folder / "day of the mine.txt"
    with day.open("w") as file:
        for seconds, frame in takewhile(lambda item: item[0] < 86_400, traffic(Random(1))):
            print(f"{seconds:.3f} {frame.hex()}", file=file)

    for capture in (PUBLIC_DATA / "captures" / "solar_inverter.bin", day):
        if not capture.exists():
            print(f"{capture.name} is not there")
            continue
        archive = folder / capture.stem
        cost = cost_of(PITLAMP, "archive", "pack", capture, archive)
        ours = sum(path.stat().st_size for path in archive.iterdir())
        xz = len(
            subprocess.run(
                [tool("xz"), "-T1", "-c", capture], capture_output=True, check=True
            ).stdout
        )
        print(
            f"{capture.name}, {capture.stat().st_size:,} bytes: archive {ours:,}, xz {xz:,}: "
            f"{ours / xz:.2f} of its size, packed in {cost.seconds:.0f} s"
        )
