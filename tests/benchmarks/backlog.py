"""A spool with three days of the reference mine: size, start, status and delivery."""

import time
from contextlib import closing
from random import Random

import psutil

from pitlamp_edge.spool import database, records, salvage
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from tests.support.batches import CLOCK, sample

DAYS = 3
RECORDS_A_DAY = 66_667
_MADE = 3000
"""Records that are really appended. The rest are copies of them."""


def make(folder, count):
    random = Random(1)
    with closing(database.connect(folder)) as spool:
        spool.execute("PRAGMA synchronous = OFF")
        for at in range(_MADE):
            points = random.sample(range(200), 2 if at % 7 == 0 else 3)
            samples = [sample(f"level_{n}", at * 1.3, random.randrange(9999) / 10) for n in points]
            records.append(spool, samples, CLOCK)
        for _ in range(count // _MADE - 1):
            spool.execute(
                "INSERT INTO records (clock, sample_count, samples, archive_heads, newest)"
                " SELECT clock, sample_count, samples, archive_heads, newest FROM records LIMIT ?",
                (_MADE,),
            )
        keep_cursors(spool, ["centre"])


def run(folder, scale):
    """A start and a status should take no longer at a larger scale."""
    days = DAYS * scale
    make(folder, days * RECORDS_A_DAY)
    size = (folder / database.FILE_NAME).stat().st_size

    resident = psutil.Process().memory_info().rss
    began = time.perf_counter()
    spool = salvage.open_spool(folder)
    keep_cursors(spool, ["centre"])
    records.begin_run(spool, CLOCK)
    started = time.perf_counter()
    outbox = Outbox(spool, "centre", 8000)  # within one copy, so that no sample is a repeat
    waiting = outbox.backlog().samples
    counted, cpu = time.perf_counter(), time.process_time()
    for _ in range(10):
        outbox.acknowledged(outbox.next_batch())
    rate = (waiting - outbox.backlog().samples) / (time.process_time() - cpu)
    print(
        f"{days} days: {waiting:,} samples, {size / 1e6:.0f} MB, "
        f"start {(started - began) * 1e3:.0f} ms of the agent's limit of 2,000, "
        f"status {(counted - started) * 1e3:.1f} ms, "
        f"first ten batches at {rate:,.0f} samples a CPU second, "
        f"memory grew by {(psutil.Process().memory_info().rss - resident) / 2**20:.0f} MB"
    )
