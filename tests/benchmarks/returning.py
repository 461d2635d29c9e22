"""A thousand mines come back at once with a backlog, beside a noisy edge and some live ones."""

import asyncio
import gc
import time
from collections import defaultdict
from contextlib import closing
from itertools import count
from uuid import uuid4

from pitlamp.health.durations import HOUR
from pitlamp_edge.clock import read_clocks, wall_time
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
from tests.support.fleet_load import Caller, live_edge, sealed
from tests.support.reference_mine import mine_samples

MINES, LIVE, OUTAGE_SECONDS = 1000, 20, 1800
LIVE_BEFORE, MOST_SECONDS = 5, 300


def run(folder, scale):
    mines, trace = MINES * scale, mine_samples(folder, OUTAGE_SECONDS, 0)
    start = wall_time() - 1000 * HOUR  # room for the noisy edge, whose batches follow each other
    backlog = [sample._replace(time=start + sample.time) for sample in trace]
    with centre_in(folder) as (centre, db):
        noisy, *edges = enrol_mines(db, folder, 1 + LIVE + mines).items()
        scene = Scene(centre.http.base_url.port, db, trace, backlog)
        gc.freeze()
        before, began = cpu_seconds(centre), time.time() + LIVE_BEFORE
        has_ended = asyncio.run(scene.play(noisy[1], dict(edges[:LIVE]), dict(edges[LIVE:])))
        seconds, cpu = time.time() - began, cpu_seconds(centre) - before
        are_back = "SELECT count(*) FROM inbox WHERE state = 'stored' AND edge_id >= %s"
        (back,) = db.execute(are_back, [edges[LIVE][0]]).fetchone()
        stored, waiting = stop_and_count(centre, db)
        delays = delays_of(db, scene.live_times, began)

    if has_ended:
        live = sum(len(times) for batches in scene.live_times.values() for times in batches)
        assert stored + waiting == (mines + scene.noisy_batches) * len(backlog) + live
    else:
        print(f"OVERLOADED: {mines - back:,} of {mines:,} mines were still waiting at the end")
    print(
        f"{back:,} mines with {OUTAGE_SECONDS // 60} minutes each, {back * len(backlog):,}"
        f" samples: stored once each in {seconds:.0f} s, after {scene.refusals:,} refusals as busy"
    )
    print(f"meanwhile, {LIVE} live mines: {spread_of(delays)}; the limit is a p95 of 5 s")
    print(f"a page's request: {spread_of(scene.page_seconds)}")
    print(f"an edge that never waits got {scene.noisy_batches} such batches in")
    print(f"cores: {shares_of(cpu, seconds)}")


class Scene:
    def __init__(self, port, db, trace, backlog):
        self._port, self._db, self._trace, self._backlog = port, db, trace, backlog
        self.live_times, self.page_seconds = defaultdict(list), []
        self.refusals = self.noisy_batches = 0
        self._is_over = False

    async def play(self, noisy, live, returning):
        """False if the time ran out."""
        bystanders = asyncio.gather(
            self._make_noise(noisy),
            self._ask_for_pages(),
            *(self._stay_live(*each) for each in live.items()),
        )
        await asyncio.sleep(LIVE_BEFORE)
        has_ended = await ends_within(MOST_SECONDS, self._bring_back(returning))
        self._is_over = True
        return await ends_within(60, bystanders) and has_ended

    async def _bring_back(self, returning):
        payload = self._batch(uuid4(), 1)
        await asyncio.gather(*(self._come_back(token, payload) for token in returning.values()))
        waiting = "SELECT 1 FROM inbox WHERE state = 'waiting' AND edge_id >= %s LIMIT 1"
        while self._db.execute(waiting, [min(returning)]).fetchone():
            await asyncio.sleep(0.5)

    def _batch(self, epoch, sequence):
        samples = [each._replace(time=each.time + sequence * HOUR) for each in self._backlog]
        clock = read_clocks().model_copy(update={"wall": samples[-1].time})
        return sealed(samples, epoch, sequence, clock)

    async def _come_back(self, token, payload):
        with closing(Caller(self._port, token)) as caller:
            try:
                await caller.deliver(payload)
            finally:
                self.refusals += caller.refusals

    async def _stay_live(self, edge_id, token):
        with closing(Caller(self._port, token)) as caller:
            await live_edge(caller, self._trace, lambda: self._is_over, self.live_times[edge_id])

    async def _make_noise(self, token):
        """It heeds neither a refusal nor the wait that it is asked for."""
        epoch, clock = uuid4(), {"Pitlamp_Clock": read_clocks().model_dump_json()}
        with closing(Caller(self._port, token)) as caller:
            for sequence in count(1):
                payload, status = self._batch(epoch, sequence), None
                while status != 200:
                    if self._is_over:
                        return
                    status, _ = await caller.post("/sync/v1/batches", payload, **clock)
                self.noisy_batches += 1

    async def _ask_for_pages(self):
        with closing(Caller(self._port, "")) as caller:
            while not self._is_over:
                began = time.monotonic()
                status, _ = await caller.request("GET", "/readyz")
                assert status == 200
                self.page_seconds.append(time.monotonic() - began)
                await asyncio.sleep(0.2)
