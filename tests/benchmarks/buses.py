"""An edge on four saturated 115200-baud buses, beside its limits."""

import heapq
import json
import os
import time
from collections import Counter
from contextlib import closing, suppress
from itertools import count, cycle
from random import Random
from statistics import mean

from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.config import load_config
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Status, Transaction
from pitlamp_edge.spool import database, records
from tests.benchmarks.measuring import Watched
from tests.support.frames import answer, ask
from tests.support.processes import PITLAMP
from tests.support.waiting import eventually
from tests.support.wire import Wire

SOAK_SECONDS = 60 * float(os.environ.get("PITLAMP_BENCH_MINUTES", 30))
WORST_CASE_SECONDS = min(SOAK_SECONDS / 4, 120)
BUSES, BAUD = 4, 115200
CHARACTER = 10 / BAUD
MOST_CPU, MOST_MEGABYTES, LATEST_START = 0.25, 100, 2

# For each profile: its registers at rest, and the addresses of those that are measured.
KINDS = {
    "protection-unit": ([3, 0, 0, 0, 1100, 1500, 20, 80, 1, 1100, 200, 900, 1, 1, 1, 1], [4, 5, 6]),
    "drive": ([3, 550, 1200, 1200, 1200, 5000], [1, 2, 3, 4, 5]),
}
UNITS = dict(zip(range(1, 31), cycle(KINDS)))
POLL_COUNTER = "hr.16"
"""It ends every reply and has moved each time, so the spool shows every poll that was decoded."""


class Bus:
    """A master that leaves only RTU's 3.5 characters of silence between frames."""

    def __init__(self, port, *, all_change):
        self.wire, self.polls, self.bytes = Wire(port), 0, 0
        self._all_change, self._random = all_change, Random(port.name)
        os.set_blocking(self.wire.far_end, False)

    def frames(self, now):
        """Each with the time of its last byte."""
        for number in count():
            for unit, kind in UNITS.items():
                values = [*self._registers(kind, number), number % 2**16]
                for frame in (ask(unit, 0, len(values)), answer(unit, values)):
                    now += (3.5 + len(frame)) * CHARACTER
                    yield now, self, frame

    def send(self, frame, *, is_reply):
        self.polls += is_reply
        self.bytes += len(frame)
        with suppress(BlockingIOError):  # like a UART, it overruns rather than waits
            os.write(self.wire.far_end, frame)

    def _registers(self, kind, number):
        at_rest, measured = KINDS[kind]
        values = at_rest + [0] * (16 - len(at_rest))
        if self._all_change:
            return [1000 + self._random.randrange(500) + number % 2 * 1000 for _ in values]
        for address in measured:
            values[address] += round(self._random.gauss(0, 1))
        return values


def run(folder, scale):
    for name, seconds, all_change in (
        ("noise on every measurement", SOAK_SECONDS, False),
        ("every register changes at every poll", WORST_CASE_SECONDS, True),
    ):
        print(f"{name}, for {seconds / 60:.1f} minutes:", flush=True)
        (folder / name).mkdir()
        soak(folder / name, seconds, all_change)


def soak(folder, seconds, all_change):
    buses = [Bus(folder / f"port-{n}", all_change=all_change) for n in range(BUSES)]
    file = edge_file(folder, buses)
    began = time.monotonic()
    with Watched([PITLAMP, "edge", "run", file], folder / "log") as edge:
        eventually(lambda: edge.output().count("listening on") == BUSES, 60)
        start, start_cpu = time.monotonic() - began, edge.cpu_seconds()
        readings = feed(buses, seconds, edge)
        time.sleep(3)  # for the last frames
    for bus in buses:
        bus.wire.unplug()

    sent, config = sum(bus.polls for bus in buses), load_config(file)
    points = spooled_points(config.data_dir)
    archived = sum(archived_polls(config.archive_folder(each)) for each in config.sources)
    load = sum(bus.bytes for bus in buses) * CHARACTER / BUSES / seconds
    print(
        f"  {2 * sent:,} frames filled {load:.0%} of the lines; polls lost:"
        f" {sent - points[POLL_COUNTER]} from the spool, {sent - archived} from the archive;"
        f" {points.total() / seconds:,.0f} samples a second"
    )
    cpu = (edge.total_cpu_seconds - start_cpu) / seconds
    print(f"  CPU: {cpu:.1%} of a core, {cpu / MOST_CPU:.2f} of the limit")
    peak = edge.peak_megabytes
    print(f"  memory: {peak:.0f} MB at most, {peak / MOST_MEGABYTES:.2f} of the limit")
    quarters = [readings[n * len(readings) // 4 : (n + 1) * len(readings) // 4] for n in range(4)]
    for number, quarter in enumerate(filter(None, quarters), 1):
        shares, sizes = zip(*quarter, strict=True)
        print(f"    quarter {number}: {mean(shares):.1%} and {mean(sizes):.1f} MB on average")
    print(
        f"  listening after {start:.2f} s, {start / LATEST_START:.2f} of the limit;"
        f" that took {start_cpu:.2f} s of CPU"
    )


def edge_file(folder, buses):
    sources = [
        {
            "name": f"bus-{n}",
            "port": str(bus.wire.link),
            "baud": BAUD,
            "asset_prefix": f"bus-{n}-",
            "assets": [{"unit": unit, "profile": kind} for unit, kind in UNITS.items()],
        }
        for n, bus in enumerate(buses)
    ]
    (folder / "edge.yaml").write_text(json.dumps({"version": 1, "sources": sources}))
    return folder / "edge.yaml"


def feed(buses, seconds, edge):
    """Gives the edge's share of a core and its memory, for each second."""
    began = time.monotonic()
    readings, used = [], edge.cpu_seconds()
    for due, bus, frame in heapq.merge(*(b.frames(began) for b in buses), key=lambda f: f[0]):
        if due > began + seconds:
            break
        if (early := due - time.monotonic()) > 0:
            time.sleep(early)
        bus.send(frame, is_reply=len(frame) > 8)
        if due > began + len(readings) + 1:
            before, used = used, edge.cpu_seconds()
            readings.append((used - before, edge.megabytes()))
            if len(readings) % 300 == 0:
                print(f"    {len(readings) // 60} minutes: {readings[-1][1]:.0f} MB", flush=True)
    return readings


def spooled_points(data_dir):
    with closing(database.connect(data_dir)) as spool:
        rows = spool.execute("SELECT samples FROM records")
        return Counter(sample.point for (packed,) in rows for sample in records.unpack(packed))


def archived_polls(folder):
    batches = decode(read_archive(folder).batches)
    return sum(
        isinstance(event, Transaction) and event.status is Status.OK
        for events in batches
        for event in events
    )
