"""A real server and worker with a fleet of reference mines, and what each process costs."""

import asyncio
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import quantiles

import psutil

from pitlamp.process.open_files import allow_most_open_files
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import connect, database_url, name_the_operator
from pitlamp_services.ingest import inbox
from pitlamp_services.settings import Settings
from tests.support.fleet_load import enrol_edges
from tests.support.reference_mine import mine_source
from tests.support.site import RunningCentre, Services
from tests.support.waiting import eventually

_WAITING = "SELECT 1 FROM inbox WHERE state = 'waiting' LIMIT 1"


@contextmanager
def centre_in(folder):
    """On the embedded PostgreSQL as it comes, which waits for the disk at each commit."""
    allow_most_open_files()
    services, env = Services(folder), {"PITLAMP_DATA_DIR": str(folder / "centre")}
    with database_url(Settings(data_dir=folder / "centre")) as url, connect(url) as db:
        try:
            with closing(RunningCentre(services, env)) as centre:
                centre.worker.says("starting")
                yield centre, db
        finally:
            for service in services.started:
                service.kill()


def enrol_mines(db, folder, count):
    """Each with the profiles, and so the rules and the parts, of the demo's mine."""
    config = SiteConfig(version=1, assets=mine_source(folder)["assets"])
    tokens, text = enrol_edges(db, count), config.canonical_text()
    with db.transaction():
        name_the_operator(db)
        configurations.push(db, min(tokens), config, "")
        db.execute(
            "INSERT INTO configurations (edge_id, version, text, author, note)"
            " SELECT id, 1, %s, '', '' FROM edges ON CONFLICT DO NOTHING",
            [text],
        )
    return tokens


def wait_until_stored(db):
    eventually(lambda: not db.execute(_WAITING).fetchone(), 3600)
    assert inbox.all_set_aside(db) == []


async def ends_within(seconds, work):
    """Otherwise it is cancelled: more is asked than this machine can do."""
    try:
        await asyncio.wait_for(work, seconds)
    except TimeoutError:
        return False
    return True


def stop_and_count(centre, db, patience=60):
    """The samples that are stored, and those that the inbox still holds after `patience`."""
    deadline = time.monotonic() + patience
    eventually(lambda: not db.execute(_WAITING).fetchone() or time.monotonic() > deadline, 3600)
    for service in (centre.server, centre.worker):
        service.kill()
    stored, receipts, waiting = db.execute(
        """
        SELECT (SELECT count(*) FROM samples) AS stored,
            coalesce(sum(sample_count) FILTER (WHERE state = 'stored'), 0) AS receipts,
            coalesce(sum(sample_count) FILTER (WHERE state = 'waiting'), 0) AS waiting
        FROM inbox
        """
    ).fetchone()
    assert stored == receipts
    assert inbox.all_set_aside(db) == []
    return stored, waiting


def delays_of(db, sent_times, since):
    """From each measurement to its commit. `sent_times` has each edge's, batch by batch."""
    query = "SELECT edge_id, sequence, touched_at FROM inbox WHERE edge_id = ANY(%s)"
    query += " AND state = 'stored'"
    return [
        committed.timestamp() - measured
        for edge_id, sequence, committed in db.execute(query, [list(sent_times)])
        for measured in sent_times[edge_id][sequence - 1]
        if measured > since
    ]


def spread_of(seconds):
    if len(seconds) < 2:
        return "too few to measure"
    cuts = quantiles(seconds, n=100, method="inclusive")
    return f"median {cuts[49]:.2f} s, p95 {cuts[94]:.2f} s, p99 {cuts[98]:.2f} s"


def cpu_seconds(centre):
    folder = centre.env["PITLAMP_DATA_DIR"]
    record = Path(folder, "postgres/cluster/postmaster.pid").read_text()
    postgres = psutil.Process(int(record.split()[0]))
    groups = {
        "server": [psutil.Process(centre.server.process.pid)],
        "worker": [psutil.Process(centre.worker.process.pid)],
        "PostgreSQL": [postgres, *postgres.children()],
        "the simulated edges": [psutil.Process()],
    }
    seconds = Counter()
    for name, processes in groups.items():
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                seconds[name] += sum(process.cpu_times()[: 4 if process is postgres else 2])
    return seconds


def shares_of(cpu, per):
    return ", ".join(f"{name} {seconds / per:.2f}" for name, seconds in cpu.items())
