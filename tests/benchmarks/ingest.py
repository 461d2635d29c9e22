"""From HTTP to committed rows with rollups, beside a bare binary COPY into the same table."""

import asyncio
import time
from collections import defaultdict
from contextlib import closing
from uuid import uuid4

from pitlamp import batch
from pitlamp.times import SECOND
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_services.historian.writing import binary_rows
from pitlamp_services.ingest import inbox
from pitlamp_services.trends.rollups import LAG
from tests.benchmarks.fleet import centre_in, cpu_seconds
from tests.support.fleet_load import Caller, enrol_edges, sealed
from tests.support.reference_mine import mine_samples
from tests.support.waiting import eventually

HOURS, BATCH = 24, 10_000
TARGET = 0.4


def run(folder, scale):
    trace = mine_samples(folder, HOURS * 3600, wall_time() - HOURS * 3600 * SECOND)
    parts, epoch = [trace[at : at + BATCH] for at in range(0, len(trace), BATCH)], uuid4()
    payloads = [
        sealed(part, epoch, at, read_clocks().model_copy(update={"wall": part[-1].time}))
        for at, part in enumerate(parts, 1)
    ]
    for edges in (3, 30):
        (folder / str(edges)).mkdir()
        with centre_in(folder / str(edges)) as (centre, db):
            tokens, total = enrol_edges(db, centre.http, edges), edges * len(trace)
            before = cpu_seconds(centre)
            stored, rolled_up = through_the_centre(centre, db, tokens, payloads)
            cores = cpu_seconds(centre) - before
            assert db.execute("SELECT count(*) FROM samples").fetchone() == (total,)
            bare = bare_copy(db, edges, parts)
        print(
            f"{edges} edges with a day's backlog, {total:,} samples: {total / rolled_up:,.0f} a"
            f" second, against {total / bare:,.0f}: {bare / rolled_up:.0%} (target {TARGET:.0%});"
            f" committed before their rollups at {bare / stored:.0%}\n  microseconds of CPU a"
            f" sample: {', '.join(f'{n} {1e6 * s / total:.2f}' for n, s in cores.items())}",
            flush=True,
        )


def through_the_centre(centre, db, tokens, payloads):
    async def edge(token):
        with closing(Caller(centre.http.base_url.port, token)) as caller:
            for at, payload in enumerate(payloads, 1):
                sent = time.monotonic()
                answer, _ = await caller.deliver(payload, BATCH * (len(payloads) - at))
                await asyncio.sleep(sent + answer["wait_seconds"] - time.monotonic())

    async def all_edges():
        await asyncio.gather(*map(edge, tokens.values()))

    began = time.monotonic()
    asyncio.run(all_edges())
    eventually(
        lambda: not db.execute("SELECT 1 FROM inbox WHERE state = 'waiting'").fetchone(), 900
    )
    stored = time.monotonic() - began
    behind = """
        SELECT 1 FROM latest_samples JOIN points ON id = point_id LEFT
            JOIN rollup_marks USING (asset_id)
        WHERE time - %s > coalesce(right_until, '-infinity') AND name <> 'online'
            AND time > now() - interval '1 hour' LIMIT 1
    """
    eventually(lambda: time.sleep(0.1) or not db.execute(behind, [2 * LAG]).fetchone(), 900)
    assert inbox.all_set_aside(db) == []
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
