"""How long a signed-in user waits for a trend, with a year of 60 points stored."""

import time
from datetime import UTC, datetime, timedelta
from random import Random
from statistics import median, quantiles

from pitlamp.model import Sample
from pitlamp.times import from_datetime
from pitlamp_services.database import connect
from pitlamp_services.fleet import registry
from pitlamp_services.trends import rollups
from tests.benchmarks.own_centre import new_database, running_centre
from tests.support.fleet import measure, subscribe
from tests.support.people import People
from tests.support.timescale import run_compression_job

ASSETS, POINTS, EVERY = 15, 4, timedelta(minutes=10)
LIMIT_MS = 200
YEAR = timedelta(days=365)
HOURS = (1, 10, 24, 24 * 7, 24 * 30, 24 * 75, 24 * 365)


def run(folder, scale):
    end = datetime.now(UTC)
    with new_database(folder) as url, connect(url) as db:
        asset_id, point_ids = load(db, end, EVERY / scale)
        with running_centre(folder, url, PITLAMP_SWEEP_SECONDS="3600") as (centre, _):
            ask(People(db, centre.http).signed_in(), asset_id, point_ids, end)


def load(db, end, every):
    """Only the asset that is asked for is rolled up, to keep this short."""
    site = registry.ensure_site(db, "Coal Ltd", "Pit")
    subscribe(db, site.id, "Full")
    edge_id, start = registry.ensure_edge(db, site, "pc").id, end - YEAR
    names = ["online", *(f"P{n}" for n in range(POINTS))]
    first = from_datetime(start)
    measure(db, edge_id, *(Sample(f"A{a}", n, first, 1) for a in range(ASSETS) for n in names))

    began = time.perf_counter()
    db.execute("ALTER TABLE samples SET (autovacuum_enabled = false)")
    points = db.execute("SELECT * FROM points WHERE name <> 'online' ORDER BY id").fetchall()
    count = sum(
        db.execute(
            "INSERT INTO samples (time, value, point_id, quality)"
            " SELECT generate_series(%s::timestamptz, %s, %s), 100 * random(), %s, 0",
            [start + every, end, every, point.id],
        ).rowcount
        for point in points
    )
    db.execute("UPDATE latest_samples SET time = %s", [end])
    db.execute("ANALYZE")
    print(f"{count:,} samples loaded in {time.perf_counter() - began:.0f} s", flush=True)

    began, asset_id = time.perf_counter(), points[0].asset_id
    while rollups.advance(db, edge_id, asset_id):
        pass
    run_compression_job(db)
    db.execute("ANALYZE")
    print(f"{count // ASSETS:,} rolled up in {time.perf_counter() - began:.0f} s", flush=True)
    return asset_id, [point.id for point in points if point.asset_id == asset_id]


def ask(person, asset_id, point_ids, end):
    random, every_wait = Random(1), []
    for hours in HOURS:
        span, waits = timedelta(hours=hours), []
        for _ in range(20):
            until = end - random.random() * (YEAR - span)
            query = {"point": point_ids, "seconds": hours * 3600, "end": until.isoformat()}
            began = time.perf_counter()
            trend = person.get(f"/assets/{asset_id}/trend", **query)
            waits.append(1000 * (time.perf_counter() - began))
            assert all(lane["buckets"][1] for lane in trend["lanes"])
        report(f"{hours} h", waits)
        every_wait += waits
    report("all", every_wait)


def report(span, waits):
    p95 = quantiles(waits, n=20, method="inclusive")[-1]
    print(
        f"{POINTS} points, {span}: median {median(waits):.0f} ms, p95 {p95:.0f} ms;"
        f" the limit is {LIMIT_MS}"
    )
