"""Bytes a sample, and what reading and late writing cost, in the columnstore and a plain table."""

import struct
import sys
import time
from datetime import timedelta
from random import Random

from pitlamp import batch
from pitlamp.health.durations import DAY
from pitlamp.times import SECOND, to_datetime
from pitlamp_services import migrations
from pitlamp_services.database import connect
from pitlamp_services.fleet import registry
from pitlamp_services.historian import readings, timescale
from pitlamp_services.historian.writing import write_samples
from pitlamp_services.trends import rollups
from pitlamp_services.trends.trend import Wanted, trend_of
from tests.support.batches import NOON
from tests.support.postgres import database_server
from tests.support.reference_mine import mine_samples
from tests.support.timescale import run_compression_job

WEEK = 7 * DAY
START = NOON - NOON % WEEK
USUAL_LENGTH = WEEK // 10  # so that ten times it is one whole chunk
BATCH = 10_000


def run(folder, scale):
    with database_server(folder) as databases:
        with databases.new() as name, connect(url := databases.url(name)) as db:
            migrations.upgrade(db, url)
            if not timescale.is_hypertable(db):
                print("not run: point PITLAMP_TEST_DATABASE_URL at a server with TimescaleDB")
                return
        length = round(USUAL_LENGTH * scale)
        print(
            f"simulating {length / DAY:.1f} days of the mine, which takes a while", file=sys.stderr
        )
        samples = mine_samples(folder, length / SECOND - 1, START)
        print(f"the reference mine, {len(samples):,} samples")
        compare(databases, samples)
        print("the same with noise, so that no two readings are alike, as 32-bit floats")
        compare(databases, noisy(samples), is_timed=False)


def noisy(samples):
    random = Random(0)

    def blurred(value):
        return struct.unpack("f", struct.pack("f", value + random.random()))[0]

    return [
        each if each.value in (None, 0, 1) else each._replace(value=blurred(each.value))
        for each in samples
    ]


def compare(databases, samples, is_timed=True):
    with databases.new() as name, connect(url := databases.url(name)) as db:
        migrations.migrate(url, "head")
        edge_id = registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", "Pit"), "pc").id
        for first in range(0, len(samples), BATCH):
            with db.transaction():
                write_samples(db, edge_id, batch.to_series(samples[first : first + BATCH]))

        def report(design, size_of):
            db.execute("VACUUM ANALYZE samples, rollups")
            [(size, rolled_up, rows)] = db.execute(
                f"SELECT {size_of}('samples') AS size, {size_of}('rollups') AS rolled_up, count(*)"
                " FROM rollups"
            )
            times = timings(db, edge_id, samples) if is_timed else ""
            print(
                f"  {design:28} {size / len(samples):6.2f} bytes a sample, and"
                f" {rolled_up / rows:.1f} for each of {rows:,} rollups{times}"
            )

        rollups.catch_up(db, for_seconds=3600)
        report("plain table", "pg_total_relation_size")
        timescale.adopt_if_present(db)
        run_compression_job(db)
        report("columnstore", "hypertable_size")

        def compress_by_default():
            db.execute("SELECT compress_chunk(chunk) FROM show_chunks('samples') AS chunk")

        unpack = "SELECT decompress_chunk(chunk) FROM show_chunks('samples') AS chunk"
        db.execute(unpack)
        compress_by_default()
        report("with batches of 1,000", "hypertable_size")
        db.execute(unpack)
        db.execute("DROP VIEW reporting.samples; ALTER TABLE samples ALTER value TYPE float8")
        compress_by_default()
        report("and with plain floats", "hypertable_size")


def timings(db, edge_id, samples):
    asset = readings.asset_named(db, "Pit", "Shearer")
    end = max(each.time for each in samples) + SECOND
    middle = to_datetime((START + end) // 2)
    hour = Wanted(start=middle, end=middle + timedelta(hours=1))
    whole = Wanted(start=to_datetime(START), end=to_datetime(end))
    again = samples[len(samples) // 2 :][:BATCH]
    between = [each._replace(time=each.time + 1) for each in again]
    after = [each._replace(time=end - BATCH + n) for n, each in enumerate(again)]

    def write(late):
        return lambda: write_samples(db, edge_id, batch.to_series(late))

    def milliseconds(work):
        began = time.perf_counter()
        with db.transaction(force_rollback=True):
            db.execute("SET LOCAL jit = off")  # as for users' requests
            work()
        return (time.perf_counter() - began) * 1000

    works = {
        "an hour's trend": lambda: trend_of(db, asset, hour),
        "one of all of it": lambda: trend_of(db, asset, whole),
        "a backlog's batch": write(after),
        "one between samples": write(between),
        "one of duplicates": write(again),
    }
    best = {name: min(milliseconds(work) for _ in range(3)) for name, work in works.items()}
    return "".join(f"; {name} {took:,.0f} ms" for name, took in best.items())
