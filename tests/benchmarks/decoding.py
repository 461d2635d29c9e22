"""`decode --jsonl` beside tshark, and at ten times the size."""

import subprocess
from itertools import islice
from random import Random

from pitlamp_edge.simulators.mine_bus import traffic
from tests.benchmarks.measuring import best_of, cost_of, tool
from tests.support import pcaps
from tests.support.batches import NOON
from tests.support.frames import framed
from tests.support.processes import PITLAMP

FRAMES = 200_000
TSHARK_FIELDS = [
    "frame.time_epoch",
    "modbus.func_code",
    "modbus.reference_num",
    "modbus.regval_uint16",
]
AS_RTU = 'uat:user_dlts:"User 0 (DLT=147)","mbrtu","0","","0",""'


def mine(frames):
    for seconds, frame in islice(traffic(Random(1)), frames):
        yield NOON + round(seconds * 10**6), frame


def over_tcp(packets):
    connection = pcaps.Connection()
    for number, (time, frame) in enumerate(packets):
        has_stray_byte = framed(frame[:-2]) != frame
        send = connection.answer if number % 2 else connection.ask
        yield time, send(pcaps.adu(number // 2, frame[has_stray_byte:]))


def run(folder, scale):
    fields = [option for field in TSHARK_FIELDS for option in ("-e", field)]
    for name, link_type, wrap in (("RTU", pcaps.USER0, iter), ("TCP", pcaps.ETHERNET, over_tcp)):
        usual, large = folder / "usual.pcap", folder / "large.pcap"
        for path, frames in ((usual, FRAMES), (large, 10 * FRAMES)):
            with path.open("wb") as file:
                file.writelines(pcaps.pcap(wrap(mine(frames)), link_type))

        decode = [PITLAMP, "decode", "--jsonl"]
        decoded = subprocess.run([*decode, usual], capture_output=True, check=True).stdout
        assert decoded.count(b'"status":"ok"') == FRAMES / 2

        tshark = [tool("tshark"), "-n", "-o", AS_RTU, "-T", "fields", *fields, "-r", usual]
        ours, theirs = best_of(3, [*decode, usual], tshark)
        tenfold = cost_of(*decode, large)
        print(
            f"{name} pcap of {FRAMES:,} frames: {FRAMES / ours.seconds:,.0f} frames/s, "
            f"tshark {FRAMES / theirs.seconds:,.0f}: "
            f"{theirs.seconds / ours.seconds:.1f} times as fast\n"
            f"  ten times the size: {tenfold.seconds / ours.seconds:.1f} times the time, "
            f"{tenfold.megabytes / ours.megabytes:.2f} times the memory "
            f"({tenfold.megabytes:.0f} MB)"
        )
