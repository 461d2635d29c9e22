"""Either side goes back to an older copy of itself, or an edge exists twice."""

import shutil
from random import Random
from unittest.mock import patch

import pytest

from pitlamp.model import Quality
from pitlamp_edge.spool import delivered, overtaking, records, salvage
from pitlamp_edge.uplink.centre import UplinkError
from pitlamp_services.fleet import enrolment
from pitlamp_services.ingest import inbox
from tests.support.batches import CLOCK, NOON, sample
from tests.support.health import EVERY_KIND, cut_up, online, random_samples
from tests.support.judged_site import Site as Judged
from tests.support.sending import Site

pytestmark = pytest.mark.faults


def at(seconds):
    return CLOCK.model_copy(update={"wall": NOON + seconds * 10**6})


def log(site, *samples):
    records.append(site.spool, list(samples), CLOCK.model_copy(update={"wall": samples[-1].time}))
    site.send_all()


@pytest.fixture
def site(tmp_path, http, db, edge_id):
    return Site(tmp_path / "edge", http.base_url, enrolment.issue_token(db, edge_id))


@pytest.fixture
def copy(tmp_path, http):
    return lambda: Site(shutil.copytree(tmp_path / "edge", tmp_path / "copy"), http.base_url, None)


@pytest.fixture
def history(db, drain):
    def of(point):
        drain()
        assert inbox.all_set_aside(db) == []
        query = """
            SELECT round(extract(epoch FROM time) - %s)::int AS second, value, quality
            FROM samples JOIN points ON points.id = point_id WHERE name = %s ORDER BY time
        """
        return [tuple(row) for row in db.execute(query, [NOON // 10**6, point])]

    return of


def falls_silent(db):
    db.execute("UPDATE edges SET marked_at = now() - interval '46 seconds'")


def back_up(db):
    """Every table, in place, as the server under test keeps its connections."""
    listed = db.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    tables = [name for (name,) in listed]
    for table in tables:
        db.execute(f"CREATE TEMPORARY TABLE old_{table} AS TABLE {table}")

    def restore():
        with db.transaction():
            db.execute("SET LOCAL session_replication_role = replica")
            for table in tables:
                db.execute(f"DELETE FROM {table}")
                if db.execute(f"TABLE old_{table} LIMIT 1").fetchone():
                    db.execute(f"INSERT INTO {table} OVERRIDING SYSTEM VALUE TABLE old_{table}")

    return restore


def test_a_restored_centre_is_refilled_and_raises_the_same_alarms(site, db, edge_id, drain):
    judged, random = Judged(db, rules=EVERY_KIND), Random(1)
    pieces = cut_up(random_samples(random, 150), random, 6)

    def everything():
        drain()
        query = """
            SELECT assets.name AS asset, points.name, time, value FROM samples
            JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id ORDER BY 3, 1, 2
        """
        return db.execute(query).fetchall(), judged.history()

    log(site, *pieces[0])
    early = everything()
    db.execute("DELETE FROM inbox")  # as after two days
    restore = back_up(db)
    for piece in pieces[1:]:
        log(site, *piece)
    heartbeat = CLOCK.model_copy(update={"wall": pieces[-1][-1].time})
    whole = everything()
    assert len(whole[1][0]) > len(early[1][0]), "alarms came after the backup"

    restore()
    assert everything() == early
    records.append(site.spool, [], heartbeat)
    site.send_all()
    assert everything() == whole
    assert db.execute("SELECT count(*) FROM inbox").fetchone()[0] == 6


@pytest.mark.parametrize("limit", [("KEPT_FOR", 1_500_000), ("MOST_BYTES", 500)])
def test_a_backup_older_than_what_is_kept_gets_all_that_is(site, db, history, monkeypatch, limit):
    monkeypatch.setattr(delivered, *limit)
    log(site, sample("p", 0, 0))
    history("p")
    restore = back_up(db)
    for second in range(1, 6):
        log(site, sample("p", second, second))
    restore()
    log(site, sample("p", 6, 6))
    assert [value for _, value, _ in history("p")] == [0, 4, 5, 6]


def test_an_old_image_claims_a_gap_only_after_its_later_self(site, copy, db, history):
    log(site, online("unit-1", 0), sample("p", 1, 1))
    records.append(site.spool, [sample("p", 2, 2)], at(2))
    image = copy()
    log(site, sample("p", 50, 50))

    falls_silent(db)
    records.begin_run(image.spool, at(100))
    log(image, online("unit-1", 101), sample("p", 102, 102))
    assert history("online") == [(0, 1, 0), (50, 0, Quality.STALE), (101, 1, 0)]
    assert [value for _, value, _ in history("p")] == [1, 2, 50, 102]
    assert db.execute("SELECT clone_seen_at FROM edges").fetchone() == (None,)


def test_a_clone_is_shown_and_waits_until_the_first_has_gone(site, copy, db, history, admin):
    log(site, online("unit-1", 0))
    clone = copy()
    records.begin_run(clone.spool, at(5))
    records.append(clone.spool, [online("unit-1", 6)], at(6))
    for second in (10, 20):
        log(site, sample("p", second, second))
        with pytest.raises(UplinkError, match="another copy"):
            log(clone, sample("p", second + 0.01, second))
    assert (site.sender.lead.is_second_copy, clone.sender.lead.is_second_copy) == (False, True)
    assert admin.get("/sites/1/edges")[0]["is_cloned"]
    assert "Two PCs are using the key of pc" in admin.http.get("/sites/1").text

    log(site, online("unit-1", 25, 0, Quality.STALE))
    falls_silent(db)
    log(clone, sample("p", 30, 30))
    with pytest.raises(UplinkError, match="another copy"):
        log(site, sample("p", 31, 30))
    assert history("p") == [(10, 10, 0), (20, 20, 0), (25, 20, 0), (30, 30, 0)]
    assert history("online") == [(0, 1, 0), (25, 0, Quality.STALE), (25, 1, 0)]
    assert sum(samples for samples, _ in clone.outbox.backlog().refusals) == 4
    assert db.execute("SELECT count(DISTINCT epoch) FROM inbox").fetchone()[0] == 2


def test_a_salvaged_spool_does_not_wait_for_itself_but_a_salvaged_clone_waits(
    site, copy, tmp_path, http, history
):
    def salvaged(old, folder):
        old.spool.close()
        salvage.ask_for(folder)
        salvage.open_spool(folder).close()
        return Site(folder, http.base_url, None)

    log(site, sample("p", 1, 1))
    clone = copy()
    records.append(site.spool, [sample("p", 2, 2)], at(2))
    with patch.object(site.outbox, "acknowledged", side_effect=OSError), pytest.raises(OSError):
        site.send_all()

    with pytest.raises(UplinkError, match="another copy"):
        log(salvaged(clone, tmp_path / "copy"), sample("p", 9, 9))
    log(salvaged(site, tmp_path / "edge"), sample("p", 3, 3))
    assert [value for _, value, _ in history("p")] == [1, 2, 3]


def test_what_was_in_flight_when_the_spool_lost_its_place_is_not_withheld():
    def is_withheld(seconds, *quality):
        each = sample("p", seconds, 1, *quality)
        return overtaking.is_overtaken(each, sample("", 10, 0).time, sample("", 9.9, 0).time)

    assert [is_withheld(seconds) for seconds in (7, 9.8, 9.95, 10.1)] == [True, False, True, False]
    assert is_withheld(9.8, Quality.STALE)
