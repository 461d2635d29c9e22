"""An edge on four saturated 115200-baud buses, delivering to a real centre, beside its limits."""

import heapq
import json
import os
import time
from contextlib import closing, suppress
from itertools import count, cycle
from random import Random
from statistics import mean

from pitlamp.model import Quality
from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.config import load_config
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Status, Transaction
from pitlamp_edge.spool import database
from pitlamp_edge.spool.outbox import Outbox
from tests.benchmarks.centre import centre_in, wait_until_stored
from tests.benchmarks.measuring import Watched, compile_sources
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
"""It ends every reply and has moved each time, so the historian has every poll that was decoded."""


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
    """A larger scale is that many times the buses, for a minute, and the limits grow with it."""
    compile_sources()
    cases = [("noise on every measurement", SOAK_SECONDS if scale == 1 else 60, False)]
    if scale == 1:
        cases.append(("every register changes at every poll", WORST_CASE_SECONDS, True))
    for number, (name, seconds, all_change) in enumerate(cases):
        print(f"{BUSES * scale} buses, {name}, for {seconds / 60:.1f} minutes:", flush=True)
        (home := folder / str(number)).mkdir()
        buses = [Bus(home / f"port-{n}", all_change=all_change) for n in range(BUSES * scale)]
        with centre_in(home) as (centre, db):
            soak(edge_file(home, buses, centre.commission()), buses, seconds, db)


def soak(file, buses, seconds, db):
    config, began = load_config(file), time.monotonic()
    with Watched([PITLAMP, "edge", "run", file], file.with_name("log")) as edge:
        eventually(lambda: edge.output().count("listening on") == len(buses), 60)
        start, start_cpu = time.monotonic() - began, edge.cpu_seconds()
        readings = feed(buses, seconds, edge)
        eventually(lambda: has_delivered_all(config, db), 600)
    for bus in buses:
        bus.wire.unplug()

    report_losses(config, buses, seconds, db)
    scale = len(buses) / BUSES
    cpu = (edge.total_cpu_seconds - start_cpu) / seconds
    print(f"  the edge's CPU: {cpu:.1%} of a core; the limit is {MOST_CPU * scale:.0%}")
    print(
        f"  its memory: {readings[0][1]:.1f} MB at the start, {readings[-1][1]:.1f} at the end,"
        f" {edge.peak_megabytes:.1f} at most; the limit is {MOST_MEGABYTES * scale:.0f}"
    )
    quarters = [readings[n * len(readings) // 4 : (n + 1) * len(readings) // 4] for n in range(4)]
    for number, quarter in enumerate(filter(None, quarters), 1):
        shares, sizes = zip(*quarter, strict=True)
        print(f"    quarter {number}: {mean(shares):.1%} and {mean(sizes):.1f} MB on average")
    print(
        f"  listening after {start:.2f} s, which took {start_cpu:.2f} s of CPU;"
        f" the limit is {LATEST_START}"
    )


def report_losses(config, buses, seconds, db):
    wait_until_stored(db)
    samples, stored = db.execute(
        "SELECT count(*) AS samples, count(*) FILTER (WHERE name = %s) AS polls"
        " FROM samples JOIN points ON points.id = point_id",
        [POLL_COUNTER],
    ).fetchone()
    sent = sum(bus.polls for bus in buses)
    archived = sum(archived_polls(config.archive_folder(each)) for each in config.sources)
    load = mean(bus.bytes for bus in buses) * CHARACTER / seconds
    print(
        f"  {2 * sent:,} frames filled {load:.0%} of the lines; polls lost:"
        f" {sent - stored} from the centre's historian ({polls_lost_outside_gaps(db)} outside a"
        f" recorded gap), {sent - archived} from the archive;"
        f" {samples / seconds:,.0f} samples a second"
    )


def edge_file(folder, buses, uplink):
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
    archive = {"min_free_percent": 0}  # whatever this disk has
    config = {"version": 1, "sources": sources, "archive": archive, "uplinks": [uplink]}
    (folder / "edge.yaml").write_text(json.dumps(config))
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


def has_delivered_all(config, db):
    """An empty spool is not enough: an overloaded edge has more in memory."""
    received = "SELECT sum(sample_count) FROM inbox"
    before = db.execute(received).fetchone()
    time.sleep(5)
    return db.execute(received).fetchone() == before and not samples_waiting(config)


def polls_lost_outside_gaps(db):
    return db.execute(
        f"""
        SELECT coalesce(sum(step - 1), 0)::int FROM (
            SELECT poll - lag(poll) OVER along AS step FROM samples
            JOIN points ON points.id = point_id,
                LATERAL (SELECT CASE WHEN name <> 'online' THEN value END AS poll) AS counted
            WHERE name = %s OR name = 'online' AND quality <> {Quality.GOOD}
            WINDOW along AS (PARTITION BY asset_id ORDER BY time)
        ) AS steps WHERE step > 1
        """,
        [POLL_COUNTER],
    ).fetchone()[0]


def samples_waiting(config):
    with closing(database.connect(config.data_dir)) as spool:
        return Outbox(spool, config.uplinks[0].name).backlog().samples


def archived_polls(folder):
    batches = decode(read_archive(folder).batches)
    return sum(
        isinstance(event, Transaction) and event.status is Status.OK
        for events in batches
        for event in events
    )
