import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.batch import encode_alone
from pitlamp.model import About, Sample
from pitlamp.profiles.profile import shipped_profile
from pitlamp.times import SECOND
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_edge.spool import database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.uplink.bandwidth import Allowance, Throttle
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.pacing import Pacing
from pitlamp_edge.uplink.sender import Sender
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.status import StatusGauge
from pitlamp_edge.uplink.thrift import Thrift
from pitlamp_services.fleet import enrolment
from tests.support.batches import NOON
from tests.support.reference_mine import mine_samples

pytestmark = pytest.mark.deploy


class Site:
    def __init__(self, folder, http, token, **options):
        self.spool = database.connect(folder)
        keep_cursors(self.spool, ["centre"])
        uplink = UplinkSettings(url=str(http.base_url), enrolment_token=token, **options)
        self.pacing = pacing = Pacing(uplink)
        outbox = Outbox(self.spool, "centre", pacing.batch_samples)
        saved, throttle = EnrolmentFile(folder, "centre"), Throttle(10**9)
        centre = Centre(uplink, load_or_make_key(folder), saved, throttle)
        gauge = StatusGauge(outbox, folder, pacing.reports_every)
        self.sender = Sender("centre", outbox, centre, None, gauge, pacing)

    def measure(self, *values, ago=0):
        now, clock = wall_time() - ago, read_clocks()
        clock = clock.model_copy(update={"wall": now, "monotonic": max(0, clock.monotonic - ago)})
        samples = [Sample("Pump", name, now + at, value) for at, (name, value) in enumerate(values)]
        records.append(self.spool, samples, clock)
        self.pacing.follow(samples, clock)


def test_after_an_outage_readings_are_live_first_and_green_waits(
    tmp_path, db, http, edge_id, admin, drain
):
    token, ago = enrolment.issue_token(db, edge_id), 50 * SECOND
    before = Site(tmp_path, http, token)
    before.measure(("online", 1), ("Flow", 1), ago=ago + SECOND)
    before.sender.send_next()
    drain()
    db.execute("UPDATE edges SET current_at = now() - interval '1 hour'")

    site = Site(tmp_path, http, token, max_bytes_per_second=200)
    site.measure(("online", 1), ("New", 1), *(("Flow", 2),) * 400, ago=ago)
    site.measure(*(("Flow", 3),) * 400, ago=ago - SECOND)
    site.measure(("New", 2), ("Flow", 4))

    def shown():
        points = {p["name"]: (p["value"], p["quality"]) for p in admin.get("/assets/1/points")}
        (light,) = admin.get("/sites/1/health")["assets"]
        return points.get("Flow"), points.get("New"), light["light"], light["reason"]

    site.sender.send_next()
    assert shown() == ((4, "good"), None, "grey", "catching up")
    assert db.execute("SELECT max(value) FROM samples").fetchone() == (1,)

    drain()  # a point that only the backlog has brought must not pass for current
    db.execute("UPDATE edges SET current_at = now() - interval '1 hour'")
    assert shown() == ((4, "good"), (1, "stale"), "grey", "catching up")

    while site.sender.send_next():
        drain()
    assert shown() == ((4, "good"), (2, "good"), "green", "")
    assert db.execute("SELECT count(*) FROM samples").fetchone() == (806,)


def test_a_thrifty_edge_waits_and_is_not_thought_lost(tmp_path, db, http, edge_id, admin, drain):
    site = Site(tmp_path, http, enrolment.issue_token(db, edge_id), thrifty=True)
    site.measure(("online", 1), ("Flow", 1))
    assert site.sender.send_next()
    site.measure(("Flow", 2))
    assert not site.sender.send_next()

    drain()
    for age, state in (("70 seconds", "online"), ("100 seconds", "unknown")):
        db.execute("UPDATE edges SET current_at = now() - %s::interval", [age])
        assert admin.get("/sites/1/assets")[0]["state"] == state

    time.sleep(1)
    site.measure(("online", 0))
    assert site.sender.send_next()
    drain()
    assert db.execute("SELECT count(*) FROM samples").fetchone() == (4,)


def test_thrift_ends_when_a_flag_changes_or_a_rule_comes_due():
    thrift = Thrift(lambda name, source, equipment: shipped_profile(equipment))
    about = {"online": About(equipment="drive"), "DriveHealthy": About(fault=0)}
    story = {
        0: {"online": 1, "DriveHealthy": 1, "Stack temperature": 60},
        5: {"Stack temperature": 70},
        70: {"Stack temperature": 90},  # `Running hot` comes a minute later
        150: {"Stack temperature": 78},
        160: {"Stack temperature": 60},
        170: {"DriveHealthy": 0},
    }
    sent = []
    for second in range(200):
        now, values = NOON + second * SECOND, story.get(second, {})
        thrift.follow([Sample("D", p, now, v, about=about.get(p)) for p, v in values.items()], now)
        sent += [second] * thrift.take_turn(second)
    assert sent == [0, 60, 120, 132, 160, 170]


@given(st.lists(st.tuples(st.floats(0, 5), st.integers(1, 2000)), min_size=1))
def test_no_period_carries_more_than_the_cap(wishes):
    allowance, now, sent = Allowance(1000), 0, []
    for pause, size in wishes:
        now = allowance.take(size, now + pause)
        sent.append((now, size))
    for first, (began, _) in enumerate(sent):
        assert sum(size for _, size in sent[first + 1 :]) <= 1000 * (now - began + 1) + 1e-6
    assert now <= sum(pause + size / 1000 for pause, size in wishes) + 1e-6


def test_a_backlog_of_the_mine_takes_under_five_bytes_a_sample(tmp_path):
    samples = mine_samples(tmp_path, 1800)
    assert len(encode_alone(samples)) < 5 * len(samples)
