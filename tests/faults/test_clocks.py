"""The PC's clock is wrong, jumps and drifts."""

import ssl
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from random import Random
from uuid import uuid4

import pytest
import yaml

from pitlamp.times import SECOND
from pitlamp_edge import clock
from pitlamp_edge.spool import records
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.steering import Course
from pitlamp_edge.timekeeper import Timekeeper
from pitlamp_services.fleet import enrolment
from pitlamp_services.tls.certificates import Authority
from tests.support import needs
from tests.support.batches import NOON, sample
from tests.support.frames import read
from tests.support.health import EVERY_KIND, online
from tests.support.judged_site import configure
from tests.support.sending import Site
from tests.support.waiting import eventually

pytestmark = pytest.mark.faults

HOUR = 3600 * SECOND


@pytest.fixture(autouse=True)
def _system_clock_afterwards():
    yield
    clock.set_course(None)


def faked_from(file):
    needs.tool("faketime")
    return {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }


@pytest.mark.parametrize("rate", [1 - 30 / 720, 1, 1 + 30 / 720])
@pytest.mark.parametrize("error", [-NOON, 0, HOUR // 4])
def test_a_night_of_steering_never_goes_back_and_ends_on_time(rate, error):
    random, course, true, last = Random(error), Course(NOON + error), 0, 0
    while true < 12 * HOUR:
        asked, before = round(true * rate), course
        true += random.randrange(SECOND)
        date = (NOON + true - random.randrange(SECOND)) // SECOND * SECOND
        now = round(true * rate)
        course = course.steered(date, asked, now)
        assert course.time_at(now) >= before.time_at(now) >= last + 8 * SECOND * bool(last)
        assert (rate, error) != (1, 0) or course is before, "a right clock is let be"
        last, true = course.time_at(now), true + 10 * SECOND
    assert abs(last - (NOON + true - 10 * SECOND)) < 4 * SECOND


def test_each_start_makes_the_best_of_what_is_known(tmp_path, monkeypatch):
    def start(system, last_logged, centre=None, boot=None):
        boot = boot or uuid4()
        monkeypatch.setattr(clock, "_boot_id", lambda: boot)
        monkeypatch.setattr(clock, "system_time", lambda: NOON + system * HOUR)

        def ask():
            if centre is not None:
                clock.steer(NOON + centre * HOUR, clock.monotonic_time())

        Timekeeper(tmp_path, Intake()).start(NOON + last_logged * HOUR, ask)
        return round((clock.wall_time() - NOON) / HOUR), clock.is_set(clock.wall_time())

    assert start(system=-NOON // HOUR + 1, last_logged=1) == (1, False)
    assert start(system=12, last_logged=1, centre=2) == (2, True), "it keeps local time"
    assert start(system=13, last_logged=2, boot=(boot := uuid4())) == (3, True)
    assert start(system=99, last_logged=3, boot=boot) == (3, True)
    assert start(system=4, last_logged=5, centre=4) == (5, True), "a lead is lost slowly"
    assert start(system=6, last_logged=90_000, centre=6) == (6, True), "unless it is hopeless"


def test_a_wrong_clock_is_flagged_and_the_time_it_skips_is_a_gap(
    tmp_path, http, db, edge_id, admin, drain
):
    configure(db, edge_id, EVERY_KIND)
    site, intake = Site(tmp_path, http.base_url, enrolment.issue_token(db, edge_id)), Intake()
    keeper = Timekeeper(tmp_path, intake)
    clock.set_course(Course(HOUR - clock.monotonic_time()))
    first = [online("unit-1", 0), sample("A", 0, 1), sample("B", 0, 1), sample("Run", 0, 1)]
    intake.put([each._replace(time=HOUR) for each in first])
    records.append(site.spool, intake.oldest(4), clock.read_clocks())
    intake.discard(4)
    keeper.look()  # the system's clock has been set meanwhile
    records.append(site.spool, intake.oldest(4), clock.read_clocks())
    site.send_all()
    drain()

    query = """
        SELECT time > now() - interval '1 hour' AS is_now, value, quality
        FROM samples JOIN points ON points.id = point_id WHERE name = 'online' ORDER BY time
    """
    assert db.execute(query).fetchall() == [(False, 1, 0), (False, 0, 1), (True, 1, 0)]
    (period,) = admin.get("/sites/1/edges")[0]["misdated"]
    assert [moment[:15] for moment in period] == ["1970-01-01T01:0"] * 2
    assert "was wrong while it logged" in admin.http.get("/sites/1").text


def test_an_agent_that_wakes_in_1970_and_is_stepped_logs_true_times(
    tmp_path, services, wire, http, db, edge_id, drain
):
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}
    config = {"version": 1, "sources": [{"port": str(wire.link)}], "uplinks": [uplink]}
    (tmp_path / "edge.yaml").write_text(yaml.safe_dump(config))
    fake = tmp_path / "fake"

    def set_clock(offset):
        (tmp_path / "next").write_text(f"{offset:+d}")
        (tmp_path / "next").replace(fake)

    def stored(point, value):
        drain()
        query = """
            SELECT time FROM samples JOIN points ON points.id = point_id
            WHERE name = %s AND value = %s
        """
        return db.execute(query, [point, value]).fetchone()

    set_clock(86_400 - int(time.time()))
    services.start("edge", "run", tmp_path / "edge.yaml", env=faked_from(fake) | {"TZ": "AEST-10"})
    eventually(lambda: stored("online", 1))
    for value, offset in enumerate([None, 86_400, -7200]):
        if offset:
            set_clock(offset)
        sent = time.time()
        wire.send(read(1, 0, [value, 0xFFFF]))
        row = eventually(lambda value=value: stored("hr.0", value))
        assert sent - 3 < row.time.timestamp() < time.time() + 1


CALLS = """
import httpx2, sys
from pathlib import Path
from pitlamp_edge import clock
from pitlamp_edge.steering import Course
from pitlamp_edge.uplink.trust import Trust, following

def outcome(ca_file, host):
    trust = following(Trust(Path(ca_file), Path(ca_file + ".json")))
    for _ in range(2):
        try:
            return httpx2.get(f"https://{host}:{sys.argv[1]}", verify=trust, trust_env=False).text
        except httpx2.ConnectError as error:
            cause = error
    return cause

ours, others = sys.argv[2:]
for call in (ours, "127.0.0.1"), (others, "127.0.0.1"), (ours, "localhost"):
    print(outcome(*call))
clock.set_course(Course(2**52))
print(outcome(ours, "127.0.0.1"))
"""


def test_tls_in_1970_still_verifies_chain_name_and_expiry(tmp_path):
    class Hello(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"hello")

    files = [tmp_path / "ours.pem", tmp_path / "others.pem"]
    files[0].write_text((ours := Authority.new()).pem)
    files[1].write_text(Authority.new().pem)
    (tmp_path / "server.pem").write_bytes(ours.issue(["127.0.0.1"]))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")
    (tmp_path / "fake").write_text("@1970-01-02 00:00:00")

    with HTTPServer(("127.0.0.1", 0), Hello) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        command = [sys.executable, "-c", CALLS, str(server.server_port), *files]
        lines = subprocess.check_output(command, env=faked_from(tmp_path / "fake"), text=True)
        server.shutdown()

    right, other_chain, other_name, expired = lines.splitlines()
    assert right == "hello"
    assert "verify failed" in other_chain
    assert "not yet valid" not in other_chain
    assert "mismatch" in other_name
    assert "expired" in expired
