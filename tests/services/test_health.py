import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from pitlamp.health.ratings import Part
from pitlamp.model import Quality
from pitlamp_services.database import connect
from pitlamp_services.health import alarms, centre_alarms, life_rounds
from pitlamp_services.ingest.storing import store
from pitlamp_services.web import downloads
from tests.support.batches import NOON, sample
from tests.support.health import EVERY_KIND, cut_up, online, random_samples, rule
from tests.support.judged_site import DAY, Site, configure
from tests.support.processes import pitlamp


@pytest.mark.parametrize("seed", range(6))
def test_any_way_of_delivery_gives_the_history_of_live_data(db, database_url, seed):
    random = Random(seed)
    samples = random_samples(random, 150, gaps=(1, 5, 10, 10, 30, 100, 400))
    live, shuffled, backlog = (
        Site(db, name, rules=EVERY_KIND) for name in ("live", "shuffled", "backlog")
    )
    for piece in cut_up(samples, random, 60):
        live.deliver(*piece)

    pieces = cut_up(samples, random, 8)
    for piece in random.sample(pieces + random.sample(pieces, 3), 11):
        shuffled.deliver(*piece)

    def work(ids):
        with connect(database_url) as own:
            for inbox_id in ids:
                store(own, inbox_id)

    waiting = [backlog.receive(piece) for piece in cut_up(samples, random, 12)]
    with ThreadPoolExecutor() as workers:
        list(workers.map(work, [random.sample(waiting, 12) for _ in range(2)]))

    assert len(live.history()[0]) > 10
    assert shuffled.history() == live.history()
    assert backlog.history() == live.history()


def codes(admin, **search):
    return [(alarm["code"], alarm["state"]) for alarm in admin.get("/alarms", **search)]


def test_a_delay_fires_on_a_heartbeat_and_late_data_withdraws_it(db, admin):
    site = Site(db, rules=[rule("High", when="A > 5", on_delay=60)])
    site.deliver(online("unit-1", 0), sample("A", 1, 9))
    site.deliver(at=50)
    assert codes(admin) == []
    site.deliver(at=70)
    (alarm,) = admin.get("/alarms")
    assert (alarm["raised_at"], alarm["finding"]) == ("2026-05-28T20:27:41Z", "A: 9")

    site.deliver(sample("A", 30, 1))
    assert (codes(admin), admin.get(f"/alarms/{alarm['id']}")["state"]) == ([], "withdrawn")


def test_a_new_rule_sees_values_that_were_logged_long_ago(db, admin):
    site = Site(db)
    site.deliver(online("unit-1", 0), sample("A", 1, 9))
    configure(db, site.edge_id, [rule("High", when="A > 5")])
    site.deliver(at=100)
    assert codes(admin) == [("High", "active")]
    configure(db, site.edge_id, [])
    site.deliver(at=200)
    assert codes(admin) == [("High", "cleared")]
    assert admin.get("/sites/1/health")["light"] == "green"


def test_a_clock_that_jumps_ahead_and_back_leaves_no_alarm(db, admin):
    site = Site(db, rules=[rule("High", when="A > 5", on_delay=600)])
    site.deliver(online("unit-1", 0))
    site.deliver(at=10**9)
    site.deliver(sample("A", 30, 9))
    assert codes(admin) == []


def test_an_absurd_value_stops_nothing_and_a_stale_one_is_not_green(db, admin):
    site = Site(db, rules=[rule("Odd", unusual={"of": "A"})])
    site.deliver(online("unit-1", 0), sample("A", 1, 1e305), sample("A", 9, 1))
    site.deliver(sample("A", 10, None, Quality.STALE))
    assert admin.get("/sites/1/health")["light"] == "grey"


def test_a_fault_that_returns_after_it_was_acknowledged_is_active_again(db, admin):
    site = Site(db, rules=[rule("Trip", "red", when="A")])
    site.deliver(online("unit-1", 0), sample("A", 1, 1), sample("A", 2, 0))
    admin.send("POST", "/alarms/1/acknowledge")
    site.deliver(sample("A", 300, 1))
    assert codes(admin) == [("Trip", "active")]


def test_a_new_severity_or_a_new_name_ends_the_alarm(db, admin):
    site = Site(db, rules=[rule("High", when="A")])
    site.deliver(online("unit-1", 0), sample("A", 1, 1))
    configure(db, site.edge_id, [rule("High", "red", when="A")])
    site.deliver(at=10)
    assert [(a["severity"], a["state"]) for a in admin.get("/alarms")] == [
        ("red", "active"),
        ("amber", "cleared"),
    ]

    renamed = "version: 1\nassets: [{unit: 1, name: Pump}]"
    admin.http.put(
        f"/api/v1/edges/{site.edge_id}/configuration", content=renamed
    ).raise_for_status()
    site.deliver(online("unit-1", 20, 0, Quality.STALE), online("Pump", 21))
    site.deliver(at=30)
    assert admin.get("/alarms", active=True) == []
    assert [each["asset"] for each in admin.get("/sites/1/health")["assets"]] == ["Pump"]


def test_the_life_of_an_alarm(db, admin, database_url):
    site = Site(db, rules=[rule("High", when="A > 5", fold_within=0)])
    site.deliver(online("unit-1", 0), sample("A", 1, 9))
    assert admin.send("POST", "/alarms/1/acknowledge")["state"] == "acknowledged"
    assert (
        admin.send("POST", "/alarms/1/shelve", hours=8, reason="Sensor on order")["state"]
        == "shelved"
    )
    admin.send("POST", "/alarms/1/comments", text="Thanks")
    assert [c["text"] for c in admin.get("/alarms/1/comments")] == [
        "Shelved for 8 hours: Sensor on order",
        "Thanks",
    ]

    site.deliver(sample("A", 10, 1), sample("A", 20, 9))
    assert codes(admin) == [("High", "shelved"), ("High", "closed")]
    db.execute("UPDATE alarms SET shelved_until = now() WHERE id = 1")
    assert codes(admin, open=True) == [("High", "active")]
    assert "active" in pitlamp("admin", "alarms", env={"PITLAMP_DATABASE_URL": database_url}).stdout


def test_an_alarm_that_is_full_of_comments_can_still_be_shelved(db, admin, monkeypatch):
    monkeypatch.setattr(alarms, "MOST_COMMENTS", 1)
    Site(db, rules=[rule("High", when="A")]).deliver(online("unit-1", 0), sample("A", 1, 9))
    answers = [admin.call("POST", "/alarms/1/comments", text="Again") for _ in range(2)]
    assert [answer.status_code for answer in answers] == [204, 409]
    assert admin.send("POST", "/alarms/1/shelve", hours=1, reason="Known")["state"] == "shelved"


def test_backtests_count_among_a_users_downloads(db, admin, monkeypatch):
    def status():
        draft = "version: 1\nrules: []"
        return admin.http.post("/api/v1/assets/1/backtest", content=draft).status_code

    Site(db).deliver(online("unit-1", 0))
    assert status() == 200
    monkeypatch.setattr(downloads, "_MOST_FOR_ONE_PARTY", 0)
    assert status() == 429


def test_maintenance_hides_only_what_it_causes_and_only_while_it_lasts(db, admin):
    site, now = Site(db, rules=[rule("High", when="A > 5")]), time.time() - NOON / 10**6
    site.deliver(online("unit-1", 0), online("unit-2", 1), sample("A", 2, 9))
    admin.send("POST", "/sites/1/maintenance", hours=2, reason="New bearings")
    site.deliver(sample("A", now + 60, 9, asset="unit-2"))
    assert [state for _, state in codes(admin)] == ["maintenance", "active"]
    admin.send("POST", "/maintenance/1/end")
    assert [state for _, state in codes(admin)] == ["active", "active"]


def test_the_first_out_is_the_cause_that_began_first_whatever_its_delay(db, admin):
    rules = [
        rule("Cause", when="A", on_delay=30),
        rule("Effect", when="B"),
        rule("Other", when="Run"),
    ]
    Site(db, rules=rules).deliver(
        online("unit-1", 0), sample("A", 1, 1), sample("B", 2, 1), sample("Run", 3, 1), at=99
    )
    assert [(a["code"], a["is_first_out"]) for a in admin.get("/alarms")] == [
        ("Cause", True),
        ("Other", False),
        ("Effect", False),
    ]


def test_a_lost_uplink_is_not_a_dead_device(db, admin, edge, drain):
    edge.deliver(
        online("unit-1", 0), online("unit-2", 1), online("unit-2", 2, 0), sample("A", 60, 1)
    )
    drain()

    def lights():
        return [(each["light"], each["reason"]) for each in admin.get("/sites/1/health")["assets"]]

    assert lights() == [("green", ""), ("red", "offline")]
    db.execute(
        "UPDATE edges SET current_at = now() - interval '1 h',"
        " last_contact_at = now() - interval '1 h'"
    )
    for _ in range(2):
        centre_alarms.watch_uplinks(db)
    assert lights() == [("grey", "uplink lost"), ("red", "uplink lost")]
    assert codes(admin) == [("Site out of touch", "active"), ("Not answering", "active")]

    edge.deliver()
    centre_alarms.watch_uplinks(db)
    assert codes(admin)[0] == ("Site out of touch", "cleared")


def test_availability_and_time_between_failures(db, admin):
    trips = [sample("A", hour * 3600, n % 2) for n, hour in enumerate([0.5, 4, 5, 8, 9])]
    Site(db, rules=[rule("Trip", "red", when="A")]).deliver(
        online("unit-1", 0), *trips, at=10 * 3600
    )
    fleet = admin.get("/health", start="2026-05-01T00:00:00Z")["reliability"]
    assert (
        fleet["failures"],
        fleet["availability"],
        fleet["hours_between_failures"],
    ) == pytest.approx((2, 0.8, 4), abs=0.01)
    one_asset = admin.get("/assets/1/health", start="2026-05-01T00:00:00Z")["reliability"]
    assert one_asset["hours"] == pytest.approx(fleet["hours"])
    assert admin.get("/health")["sites"][0]["assets"] == {"green": 1}


def test_a_backtest_shows_what_a_draft_would_have_raised(db, database_url, tmp_path):
    Site(db).deliver(online("unit-1", 0), sample("A", 1, 9), sample("A", 3600, 1))
    Site(db, "second").deliver(online("unit-1", 0))
    draft = (
        "version: 1\nrules:"
        " [{code: High, severity: red, when: A > 5, on_delay: 1min, explanation: e, advice: a}]"
    )
    (tmp_path / "draft.yaml").write_text(draft)
    options = ["--site", "Pit", "--edge", "pc", "--asset", "unit-1", "--from", "2026-05-28T21:00"]
    shown = pitlamp(
        "rules",
        "backtest",
        tmp_path / "draft.yaml",
        *options,
        env={"PITLAMP_DATABASE_URL": database_url},
    )
    assert shown.stdout.splitlines()[1].split()[:3] == [
        "High",
        "2026-05-28T21:01:00.000000Z",
        "2026-05-28T21:26:40.000000Z",
    ]
    assert db.execute("SELECT FROM alarms").fetchall() == []


def test_a_part_is_due_in_time_and_a_replacement_starts_it_again(db, admin):
    parts = [
        Part(name="Bearing", hours="Run", rated=24 * 40, lead_time="14d"),
        Part(name="Brush", wear="A", limit=100),
        Part(name="Steady", wear="B", limit=100),
    ]
    site = Site(db, parts=parts)
    wearing = (sample("A", 2 + hour * 3600, hour / 24) for hour in range(20 * 24))
    site.deliver(online("unit-1", 0), sample("Run", 1, 1), sample("B", 1, 5), *wearing, at=20 * DAY)

    def remaining():
        assert life_rounds.count_next_edge(db)
        return [part["remaining_days"] for part in admin.get("/assets/1/health")["parts"]]

    assert remaining() == [pytest.approx(20, abs=0.1), pytest.approx(80, rel=0.1), None]
    assert codes(admin) == [("Bearing wearing out", "active")]
    assert admin.get("/sites/1/health")["light"] == "amber"

    admin.send("POST", "/assets/1/replacements", part="Bearing", replaced_at="2026-06-12T20:26:40Z")
    assert remaining()[0] == pytest.approx(35, abs=0.1)
    assert codes(admin) == [("Bearing wearing out", "cleared")]
