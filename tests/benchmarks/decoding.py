"""`decode --jsonl` beside tshark."""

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
    frames, capture, lines = FRAMES * scale, folder / "bus.pcap", folder / "bus.jsonl"
    fields = [option for field in TSHARK_FIELDS for option in ("-e", field)]
    decode = [PITLAMP, "decode", "--jsonl", capture]
    tshark = [tool("tshark"), "-n", "-o", AS_RTU, "-T", "fields", *fields, "-r", capture]

    for name, link_type, wrap in (("RTU", pcaps.USER0, iter), ("TCP", pcaps.ETHERNET, over_tcp)):
        with capture.open("wb") as file:
            file.writelines(pcaps.pcap(wrap(mine(frames)), link_type))
        with lines.open("w+b") as file:
            cost_of(*decode, output=file)
            file.seek(0)
            assert sum(b'"status":"ok"' in line for line in file) == frames / 2

        ours, theirs = best_of(max(1, 3 // scale), decode, tshark)
        print(
            f"{name} pcap of {frames:,} frames: "
            f"{frames / ours.seconds:,.0f} frames/s in {ours.megabytes:.0f} MB, "
            f"tshark {frames / theirs.seconds:,.0f} in {theirs.megabytes:.0f} MB: "
            f"{theirs.seconds / ours.seconds:.1f} times as fast"
        )
