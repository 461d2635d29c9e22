import threading
from uuid import uuid4

import pytest

from pitlamp import batch
from pitlamp.errors import PitlampError
from pitlamp.model import About, Quality, Sample
from pitlamp_edge.spool import bookmarks, database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.spool.writer import SpoolWriter
from tests.support.batches import CLOCK, NOON, sample
from tests.support.waiting import eventually


@pytest.fixture
def spool(tmp_path):
    spool = database.connect(tmp_path)
    keep_cursors(spool, ["centre"])
    return spool


def add(spool, *values, clock=CLOCK):
    records.append(spool, [sample("p", value, value) for value in values], clock)


def values_in(sealed):
    return [value for series in batch.decode(sealed.payload).series for value in series.values]


def deliver_all(outbox):
    delivered = []
    while sealed := outbox.next_batch():
        delivered.append(values_in(sealed))
        outbox.acknowledged(sealed)
    return delivered


def test_an_unacknowledged_batch_is_the_same_after_a_restart(spool, tmp_path):
    add(spool, 1)
    first = Outbox(spool, "centre").next_batch()
    add(spool, 2)
    outbox = Outbox(database.connect(tmp_path), "centre")
    assert outbox.next_batch() == first
    assert deliver_all(outbox) == [[1], [2]]


def test_a_backlog_is_merged_but_never_across_boots(spool):
    add(spool, 1)
    add(spool, 2)
    add(spool, 3, clock=CLOCK.model_copy(update={"boot_id": uuid4()}))
    assert deliver_all(Outbox(spool, "centre")) == [[1, 2], [3]]


def test_a_long_backlog_goes_in_batches_of_bounded_size(spool):
    for start in range(0, 25_000, 5000):
        add(spool, *range(start, start + 5000))
    sizes = list(map(len, deliver_all(Outbox(spool, "centre"))))
    assert sizes == [10_000, 10_000, 5000]


def test_records_stay_until_every_uplink_has_them(spool):
    keep_cursors(spool, ["centre", "local"])
    add(spool, 1)
    assert deliver_all(Outbox(spool, "local")) == [[1]]
    add(spool, 2)
    assert deliver_all(Outbox(spool, "centre")) == [[1, 2]]
    assert spool.execute("SELECT count(*) FROM records").fetchone() == (1,)


def test_renaming_an_uplink_loses_nothing(spool):
    add(spool, 1)
    Outbox(spool, "centre").next_batch()
    keep_cursors(spool, ["headquarters"])
    assert deliver_all(Outbox(spool, "headquarters")) == [[1]]


def test_a_refused_batch_is_kept_and_holds_up_no_other(spool):
    outbox = Outbox(spool, "centre")
    add(spool, 1)
    outbox.refused(outbox.next_batch(), "too odd")
    add(spool, 2)
    assert outbox.backlog() == (1, [(1, "too odd")])
    assert deliver_all(outbox) == [[2]]
    assert outbox.resend_refused() == 1
    assert deliver_all(outbox) == [[1]]


def test_a_damaged_record_costs_only_itself(spool):
    for value in (1, 2, 3):
        add(spool, value)
    spool.execute("UPDATE records SET samples = substr(samples, 1, 20) WHERE id = 2")
    outbox = Outbox(spool, "centre")
    assert deliver_all(outbox) == [[1], [None, 3]]
    assert outbox.lost().damaged == 1


def test_a_crash_leaves_a_gap_from_the_last_commit(spool):
    last_commit = CLOCK.model_copy(update={"wall": NOON + 9_000_000})
    records.append(spool, [sample("online", 1, 1)], last_commit)
    assert records.begin_run(spool, CLOCK) == last_commit.wall
    assert records.begin_run(spool, CLOCK) > last_commit.wall, "and no second gap"

    (series,) = batch.decode(Outbox(spool, "centre").next_batch().payload).series
    assert list(series.rows())[1:] == [(last_commit.wall, 0, Quality.STALE, None)]


def test_a_spool_from_a_later_release_is_left_alone(spool, tmp_path):
    spool.execute("PRAGMA user_version = 2")
    with pytest.raises(PitlampError, match="format version 2"):
        database.connect(tmp_path)


def test_samples_wait_in_memory_while_the_disk_is_full(spool, tmp_path, caplog):
    intake, stop = Intake(), threading.Event()
    spool.execute("PRAGMA max_page_count = 1")
    intake.put([sample("p", value, value) for value in range(5000)])
    writer = threading.Thread(target=SpoolWriter(spool, intake, lambda *_: None).run, args=(stop,))
    writer.start()
    eventually(lambda: "disk is full" in caplog.text)

    spool.execute("PRAGMA max_page_count = 100000")
    stop.set()
    writer.join()
    assert deliver_all(Outbox(spool, "centre")) == [list(range(5000))]


def test_samples_that_describe_their_points_go_into_smaller_records(tmp_path):
    spool, intake, stop, sizes = database.connect(tmp_path), Intake(), threading.Event(), []
    bookmarks.kept(spool)
    described = [Sample("unit-1", f"p{n}", 1, n, about=About(unit="A")) for n in range(1200)]
    intake.put(described + [Sample("unit-1", "p0", 2 + n, n) for n in range(3000)])
    stop.set()
    SpoolWriter(spool, intake, lambda samples, _: sizes.append(len(samples))).run(stop)
    assert sizes == [500, 500, 2500, 700]
