import threading
from contextlib import closing

import pytest

from pitlamp import batch
from pitlamp.model import Quality
from pitlamp_edge.spool import bookmarks, database, records
from pitlamp_edge.spool.bookmarks import Bookmark
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.writer import SpoolWriter
from tests.support.batches import CLOCK, sample

pytestmark = pytest.mark.links


def test_a_bookmark_is_never_parted_from_its_samples():
    intake, first, second = Intake(), Bookmark("tap", "1", []), Bookmark("tap", "2", [])
    intake.put([sample("other", 0, 0)])
    intake.put([sample("p", 9, 9)], first, past=[sample("p", 1, 1)])
    intake.put([sample("p", 10, 10)], second)

    assert (len(intake.oldest(1)), intake.bookmarks(1)) == (1, [])
    assert (len(intake.oldest(2)), intake.bookmarks(3)) == (3, [first])
    assert intake.safe_place("tap") is None
    intake.discard(3, 0, 1)
    assert (intake.safe_place("tap"), intake.bookmarks(1)) == ("1", [second])


def test_a_crash_is_recorded_once_and_where_the_source_had_got_to(tmp_path):
    online, cut_off = sample("online", -50, 1), sample("online", -40, 0, Quality.STALE)
    with closing(database.connect(tmp_path)) as spool:
        records.begin_run(spool, CLOCK)
        intake, stop = Intake(), threading.Event()
        writer = SpoolWriter(spool, intake, on_commit=lambda *_: None)
        stop.set()
        for samples, place in (([online], "1"), ([], "2")):
            intake.put(samples, Bookmark("tap", place, [cut_off]))
            writer.run(stop)
            assert intake.safe_place("tap") == place

        for _ in range(2):
            records.begin_run(spool, CLOCK)
        rows = spool.execute("SELECT samples FROM records ORDER BY id")
        assert [records.unpack(packed) for (packed,) in rows] == [[online], [cut_off]]
        assert Intake(kept=bookmarks.kept(spool)).safe_place("tap") == "2"


def test_past_and_present_make_one_series():
    payload = batch.encode_alone([sample("p", 9, 9), sample("p", 1, 1), sample("p", 10, 10)])
    assert batch.decode(payload).series[0].values == [1, 9, 10]
