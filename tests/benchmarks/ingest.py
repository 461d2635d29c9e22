"""From HTTP to committed rows with rollups, beside a bare binary COPY into the same table."""

import asyncio
import time
from collections import defaultdict
from contextlib import closing
from uuid import uuid4

from pitlamp import batch
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_services.historian.binary_copy import binary_rows
from pitlamp_services.trends.rollups import LAG
from tests.benchmarks.centre import (
    centre_in,
    cpu_seconds,
    enrol_mines,
    shares_of,
    wait_until_stored,
)
from tests.support.fleet_load import Caller, sealed
from tests.support.reference_mine import in_batches, mine_backlog
from tests.support.waiting import eventually

EDGES, HOURS, BATCH = 10, 24, 10_000
TARGET = 0.4


def run(folder, scale):
    trace = mine_backlog(folder, HOURS, wall_time())
    parts, epoch = in_batches(trace, BATCH), uuid4()
    payloads = [
        sealed(part, epoch, at, read_clocks().model_copy(update={"wall": part[-1].time}))
        for at, part in enumerate(parts, 1)
    ]
    edges = EDGES * scale
    with centre_in(folder) as (centre, db):
        tokens, total = enrol_mines(db, folder, edges), edges * len(trace)
        before = cpu_seconds(centre)
        stored, rolled_up = through_the_centre(centre, db, tokens, payloads)
        cpu = cpu_seconds(centre) - before
        assert db.execute("SELECT count(*) FROM samples").fetchone() == (total,)
        bare = bare_copy(db, edges, parts)
    print(
        f"{edges} mines with a day's backlog, {total:,} samples: {total / rolled_up:,.0f} a"
        f" second, against {total / bare:,.0f}: {bare / rolled_up:.0%} (target {TARGET:.0%});"
        f" committed before their rollups at {bare / stored:.0%}"
    )
    print(f"microseconds of CPU a sample: {shares_of(cpu, total / 1e6)}")


def through_the_centre(centre, db, tokens, payloads):
    async def edge(token):
        with closing(Caller(centre.http.base_url.port, token)) as caller:
            for at, payload in enumerate(payloads, 1):
                sent = time.monotonic()
                answer = await caller.deliver(payload, BATCH * (len(payloads) - at))
                await asyncio.sleep(sent + answer["wait_seconds"] - time.monotonic())

    async def all_edges():
        await asyncio.gather(*map(edge, tokens.values()))

    began = time.monotonic()
    asyncio.run(all_edges())
    wait_until_stored(db)
    stored = time.monotonic() - began
    behind = """
        SELECT 1 FROM latest_samples JOIN points ON id = point_id LEFT
            JOIN rollup_marks USING (asset_id)
        WHERE time - %s > coalesce(right_until, '-infinity') AND name <> 'online'
            AND time > now() - interval '1 hour' LIMIT 1
    """
    eventually(lambda: time.sleep(0.1) or not db.execute(behind, [2 * LAG]).fetchone(), 900)
    return stored, time.monotonic() - began


def bare_copy(db, edges, parts):
    """The same rows in the same batches, packed beforehand, each batch committed."""
    ids, packed = defaultdict(lambda: len(ids) + 1), []
    for part in map(batch.to_series, parts):
        packed += [
            binary_rows({ids[edge, each.asset, each.point]: each for each in part})
            for edge in range(edges)
        ]
    db.execute("TRUNCATE samples")
    db.execute("CHECKPOINT")
    began = time.monotonic()
    for rows in packed:
        statement = "COPY samples (time, point_id, quality, value, text) FROM STDIN (FORMAT binary)"
        with db.cursor().copy(statement) as copy:
            copy.write(rows)
    return time.monotonic() - began
