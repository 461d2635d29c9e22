"""The edge's real sender against the real server."""

import gzip
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from random import Random

import pytest

from pitlamp_edge.backoff import Backoff
from pitlamp_edge.uplink import answer_size
from pitlamp_edge.uplink import centre as centre_module
from pitlamp_edge.uplink.centre import RefusedError, UplinkError
from pitlamp_services.fleet import enrolment
from pitlamp_services.ingest.waiting_room import WaitingRoom
from pitlamp_services.refusals import RefusalError
from tests.support.sending import Site


@pytest.fixture
def token(db, edge_id):
    return enrolment.issue_token(db, edge_id)


@pytest.fixture
def site(tmp_path, http, token):
    return Site(tmp_path / "edge", http.base_url, token)


@pytest.fixture
def stored(db, drain):
    def values():
        drain()
        return [row.value for row in db.execute("SELECT value FROM samples ORDER BY time")]

    return values


def test_it_enrols_once_and_keeps_its_key_private(site, tmp_path, http, stored):
    site.measure(1)
    site.send_all()
    restarted = Site(tmp_path / "edge", http.base_url, token=None)
    restarted.measure(2)
    restarted.send_all()

    assert stored() == [1, 2]
    assert (tmp_path / "edge/edge-key.pem").stat().st_mode & 0o077 == 0


def test_a_lost_acknowledgement_doubles_nothing(site, db, stored):
    site.measure(1)
    site.centre.send(site.outbox.next_batch().payload)
    site.measure(2)
    site.send_all()
    assert stored() == [1, 2]
    assert db.execute("SELECT count(*) FROM inbox").fetchone()[0] == 2


def test_an_edge_restored_from_an_old_image_loses_and_doubles_nothing(
    site, tmp_path, http, token, stored
):
    site.measure(1)
    shutil.copytree(tmp_path / "edge", tmp_path / "image")
    site.send_all()

    restored = Site(tmp_path / "image", http.base_url, token)
    restored.measure(2)
    restored.send_all()
    assert stored() == [1, 2]


def test_a_refused_batch_is_kept_and_the_next_goes_through(site, stored):
    site.measure(1, point="bad\0name")
    site.send_all()
    site.measure(2)
    site.send_all()

    assert stored() == [2]
    ((samples, reason),) = site.outbox.backlog().refusals
    assert samples == 1
    assert "control characters" in reason


def test_a_revoked_edge_keeps_its_samples(site, db, edge_id):
    site.measure(1)
    site.send_all()
    enrolment.revoke(db, edge_id)
    site.measure(2)
    for _ in range(2):  # with its old token, then when it asks for a new one
        with pytest.raises(RefusedError, match="revoked"):
            site.send_all()
    assert site.outbox.backlog().samples == 1


def test_an_edge_that_woke_in_1970_gets_in(site, monkeypatch, stored):
    class WrongClock:
        monotonic = time.monotonic

        def time():
            return 1000.0

    monkeypatch.setattr(centre_module, "time", WrongClock)
    site.measure(1)
    site.send_all()
    assert stored() == [1]


@pytest.mark.parametrize(("most", "cause"), [(160, "captive portal"), (159, "larger than 159")])
def test_a_captive_portal_acknowledges_nothing(tmp_path, monkeypatch, most, cause):
    monkeypatch.setattr(answer_size, "MOST_BYTES", most)

    class Welcome(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.send_header("Content-Encoding", "gzip")
            self.end_headers()
            self.wfile.write(gzip.compress(b"<h1>Welcome</h1>" * 10))

    with HTTPServer(("127.0.0.1", 0), Welcome) as portal:
        threading.Thread(target=portal.handle_request).start()
        site = Site(tmp_path, f"http://127.0.0.1:{portal.server_port}", "token")
        site.measure(1)
        with pytest.raises(UplinkError, match=cause):
            site.send_all()
    assert site.outbox.backlog().samples == 1


def test_a_busy_centre_is_left_alone_for_as_long_as_it_asks(site, monkeypatch, stored):
    class Stop(threading.Event):
        def wait(self, seconds):
            waits.append(seconds)
            self.set()

    def refuse(_):
        raise RefusalError(429, "centre_busy", "", retry_after=asked)

    waits = []
    site.measure(1)
    with monkeypatch.context() as patch:
        patch.setattr(WaitingRoom, "place", refuse)
        for asked in (40, 10**6):  # noqa: B007
            site.sender.run(threading.Event(), Stop())
    assert 40 <= waits[0] <= 60 and 120 <= waits[1] <= 180

    site.send_all()
    assert stored() == [1]


@pytest.mark.parametrize("seed", range(5))
def test_waits_double_up_to_a_minute_with_jitter(seed):
    backoff = Backoff(Random(seed))
    waits = [backoff.after_failure() for _ in range(20)]
    for failures, wait in enumerate(waits):
        ceiling = min(0.5 * 2**failures, 60)
        assert ceiling / 2 <= wait <= ceiling
    assert len(set(waits)) == len(waits)
    backoff.reset()
    assert backoff.after_failure() <= 0.5
