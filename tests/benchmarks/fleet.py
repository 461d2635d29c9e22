"""A thousand reference mines, live, with the centre and the load on this one machine."""

import asyncio
import gc
import os
import resource
import time
from collections import Counter, defaultdict
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import quantiles

import psutil

from pitlamp_services.database import connect, database_url
from pitlamp_services.ingest import inbox
from pitlamp_services.settings import Settings
from tests.support.fleet_load import Caller, enrol_edges, live_edge
from tests.support.reference_mine import mine_samples
from tests.support.site import RunningCentre, Services
from tests.support.waiting import eventually

MINES = int(os.environ.get("PITLAMP_TEST_MINES", "1000"))
JOINING, SETTLING, MEASURED = 60, 20, 100


@contextmanager
def centre_in(folder):
    """On the embedded PostgreSQL as it comes, which waits for the disk at each commit."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    services, env = Services(folder), {"PITLAMP_DATA_DIR": str(folder / "centre")}
    with database_url(Settings(data_dir=folder / "centre")) as url, connect(url) as db:
        try:
            with closing(RunningCentre(services, env)) as centre:
                centre.worker.says("starting")
                yield centre, db
        finally:
            for service in services.started:
                service.kill()


def run(folder, scale):
    traces = [mine_samples(folder, JOINING + SETTLING + MEASURED, 0, seed) for seed in range(20)]
    with centre_in(folder) as (centre, db):
        tokens = enrol_edges(db, centre.http, MINES)
        sent, began = defaultdict(list), time.time() + JOINING + SETTLING
        gc.freeze()
        cores = asyncio.run(load(centre, tokens, traces, sent, began))
        eventually(lambda: not db.execute("SELECT 1 FROM inbox WHERE state = 'waiting'").fetchone())
        assert inbox.all_set_aside(db) == []

        stored = db.execute("SELECT edge_id, sequence, touched_at FROM inbox").fetchall()
        delays = [
            committed.timestamp() - measured
            for edge_id, sequence, committed in stored
            for measured in sent[edge_id][sequence - 1]
            if measured > began
        ]
        total = sum(len(times) for batches in sent.values() for times in batches)
        assert db.execute("SELECT count(*) FROM samples").fetchone() == (total,)

    cuts = quantiles(delays, n=100)
    batches = sum(row.touched_at.timestamp() > began for row in stored)
    print(
        f"{MINES:,} mines, {len(delays) / MEASURED:,.0f} samples and {batches / MEASURED:.0f}"
        f" batches a second: from measurement to commit, median {cuts[49]:.2f} s,"
        f" p95 {cuts[94]:.2f} s, p99 {cuts[98]:.2f} s; the target is a p95 of 5 s"
    )
    print("cores:", ", ".join(f"{name} {share:.2f}" for name, share in cores.items()))


async def load(centre, tokens, traces, sent, began):
    port = centre.http.base_url.port

    async def mine(at, edge_id, token):
        await asyncio.sleep(at * JOINING / len(tokens))
        with closing(Caller(port, token)) as batches, closing(Caller(port, token)) as commands:
            polling = asyncio.create_task(commands.wait_for_commands())
            await live_edge(batches, traces[at % len(traces)], began + MEASURED, sent[edge_id])
            assert polling.cancel()

    mines = asyncio.gather(*(mine(at, *each) for at, each in enumerate(tokens.items())))
    await asyncio.sleep(began - time.time())
    before = cpu_seconds(centre)
    await asyncio.sleep(MEASURED)
    after = cpu_seconds(centre)
    await mines
    return {name: (after[name] - before[name]) / MEASURED for name in after}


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
