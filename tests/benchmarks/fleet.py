"""A thousand reference mines, live, with the centre and the load on this one machine."""

import asyncio
import gc
import time
from collections import defaultdict
from contextlib import closing

import psutil

from pitlamp.process.open_files import allow_most_open_files
from tests.benchmarks.centre import (
    centre_in,
    cpu_seconds,
    delays_of,
    ends_within,
    enrol_mines,
    shares_of,
    spread_of,
    stop_and_count,
)
from tests.support.fleet_load import Caller, live_edge
from tests.support.reference_mine import mine_samples

MINES = 1000
JOINING, SETTLING, MEASURED = 60, 20, 100
PATIENCE = 30
SPARE_FILES = 500


def run(folder, scale):
    mines, length = MINES * scale, JOINING + SETTLING + MEASURED
    traces = [mine_samples(folder, length, 0, seed) for seed in range(20)]
    with centre_in(folder) as (centre, db):
        tokens = enrol_mines(db, folder, mines)
        sent, began = defaultdict(list), time.time() + JOINING + SETTLING
        gc.freeze()
        cpu, has_ended = asyncio.run(load(centre, tokens, traces, sent, began))
        memory = [megabytes(each) for each in (centre.server, centre.worker)]
        stored, waiting = stop_and_count(centre, db, PATIENCE)

        delays = delays_of(db, sent, began)
        query = "SELECT count(*) FROM inbox WHERE received_at > to_timestamp(%s)"
        (batches,) = db.execute(query, [began]).fetchone()
        (rolled_up,) = db.execute("SELECT count(*) FROM rollup_marks").fetchone()

    total = sum(len(times) for batches in sent.values() for times in batches)
    if waiting or not has_ended:
        print(
            f"OVERLOADED: of the {total:,} samples that {mines:,} mines got to send, {stored:,}"
            f" were stored, {waiting:,} wait in the inbox and the rest at the edges. Of the stored:"
        )
    else:
        assert stored == total
    print(
        f"{mines:,} mines, {len(delays) / MEASURED:,.0f} samples and {batches / MEASURED:.0f}"
        f" batches a second: from measurement to commit, {spread_of(delays)};"
        " the target is a p95 of 5 s for 1,000"
    )
    print(f"cores: {shares_of(cpu, MEASURED)}; {rolled_up:,} assets were rolled up")
    print("memory: server {:.0f} MB, worker {:.0f} MB".format(*memory))


async def load(centre, tokens, traces, sent, began):
    port = centre.http.base_url.port
    holding = allow_most_open_files() - len(tokens) - SPARE_FILES
    if holding < len(tokens):
        print(f"only {holding:,} hold a call for commands, as no more files may be open")

    def is_over():
        return time.time() > began + MEASURED

    async def mine(at, edge_id, token):
        await asyncio.sleep(at * JOINING / len(tokens))
        with closing(Caller(port, token)) as batches, closing(Caller(port, token)) as commands:
            waiting = commands.wait_for_commands() if at < holding else asyncio.Event().wait()
            polling = asyncio.create_task(waiting)
            try:
                await live_edge(batches, traces[at % len(traces)], is_over, sent[edge_id])
                assert not polling.done()
            finally:
                polling.cancel()

    mines = asyncio.gather(*(mine(at, *each) for at, each in enumerate(tokens.items())))
    await asyncio.sleep(began - time.time())
    before = cpu_seconds(centre)
    await asyncio.sleep(MEASURED)
    spent = cpu_seconds(centre) - before
    return spent, await ends_within(PATIENCE, mines)


def megabytes(service):
    return psutil.Process(service.process.pid).memory_info().rss / 2**20
