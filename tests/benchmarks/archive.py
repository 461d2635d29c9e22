"""The raw archive's size beside xz."""

from itertools import takewhile
from random import Random

from pitlamp_edge.simulators.mine_bus import traffic
from tests.benchmarks.measuring import cost_of, tool
from tests.support.needs import PUBLIC_DATA
from tests.support.processes import PITLAMP

HOURS = 2.4
"""Ten times this is a day."""


def run(folder, scale):
    if scale == 1:  # a real capture has only one size
        compare(PUBLIC_DATA / "captures" / "solar_inverter.bin", folder / "inverter")

    log, end = folder / f"{HOURS * scale:g} hours of the mine.txt", HOURS * scale * 3600
    with log.open("w") as file:
        for seconds, frame in takewhile(lambda item: item[0] < end, traffic(Random(1))):
            print(f"{seconds:.3f} {frame.hex()}", file=file)
    compare(log, folder / "mine")


def compare(capture, archive):
    if not capture.exists():
        print(f"{capture.name} is not there")
        return
    packing = cost_of(PITLAMP, "archive", "pack", capture, archive)
    ours = sum(path.stat().st_size for path in archive.iterdir())
    with archive.with_suffix(".xz").open("wb") as file:
        compressing = cost_of(tool("xz"), "-T1", "-c", capture, output=file)
    theirs = archive.with_suffix(".xz").stat().st_size
    print(
        f"{capture.name}, {capture.stat().st_size:,} bytes: "
        f"archive {ours:,} in {packing.seconds:.1f} s, "
        f"xz {theirs:,} in {compressing.seconds:.1f} s: "
        f"{ours / theirs:.2f} of its size"
    )
