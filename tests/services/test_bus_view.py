"""The monitor's lease and limits, and frames that do not come."""

import threading

import pytest

from pitlamp.health.rules import NO_ANSWER
from pitlamp_edge.monitor.relay import Relay
from pitlamp_edge.monitor.window import Heard, Window
from pitlamp_edge.orders.excerpts import nearest
from pitlamp_edge.protocols.modbus.messages import Noise
from pitlamp_edge.uplink.centre import Centre, GivenOrders, UnreadableJob
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_services.bus_view import monitor
from pitlamp_services.fleet import enrolment
from pitlamp_services.health import centre_alarms
from tests.support.waiting import eventually

NOISE = {"source": "bus", "time": 1, "status": "noise", "noise": "ff"}


def sync(edge, path, **body):
    headers = {"Authorization": f"Bearer {edge.token}"}
    return edge.http.post(f"/sync/v1/{path}", json=body, headers=headers)


@pytest.fixture(autouse=True)
def _leases_outlast_the_test(monkeypatch):
    monkeypatch.setattr(monitor, "_LEASE", "1 hour")


@pytest.fixture
def start_relay(db, http, edge_id, tmp_path):
    token, stop, threads = enrolment.issue_token(db, edge_id), threading.Event(), []
    uplink = UplinkSettings(url=str(http.base_url), enrolment_token=token)

    def start(window, is_local_only):
        centre = Centre(uplink, load_or_make_key(tmp_path), EnrolmentFile(tmp_path, "centre"))
        relay = Relay(centre, window, is_local_only=is_local_only)
        relay.acknowledged(True)
        threads.append(threading.Thread(target=relay.run, args=[stop]))
        threads[-1].start()

    yield start
    stop.set()
    for thread in threads:
        thread.join()


def test_the_edge_stops_once_the_lease_has_lapsed(db, admin, start_relay):
    window = Window()
    admin.send("POST", "/edges/1/monitor")
    start_relay(window, is_local_only=False)
    eventually(lambda: admin.send("POST", "/edges/1/monitor")["state"] == "live")
    assert window.is_open
    db.execute("UPDATE bus_watches SET ends_at = now()")
    eventually(lambda: not window.is_open)


def test_a_local_only_edge_shows_nothing(admin, start_relay):
    window = Window()
    admin.send("POST", "/edges/1/monitor")
    start_relay(window, is_local_only=True)
    assert "local_only" in eventually(lambda: admin.send("POST", "/edges/1/monitor")["refusal"])
    assert not window.is_open


def test_the_window_keeps_only_the_newest_and_only_while_open():
    window, events = Window(), [Noise(b"\xff", time) for time in range(1, 251)]
    window.put("bus", events, 0)
    assert window.take() == ([], 0)
    window.open()
    window.put("bus", events, 0)
    heard, skipped = window.take()
    assert ([each.event for each in heard], skipped) == (events[150:], 150)


def test_the_centre_keeps_little_and_refuses_nonsense(admin, edge):
    assert sync(edge, "monitor", exchanges=[NOISE]).json() == {"is_watched": False}
    assert admin.send("POST", "/edges/1/monitor")["exchanges"] == []
    for _ in range(3):
        sync(edge, "monitor", exchanges=[NOISE] * 100)
    assert len(admin.send("POST", "/edges/1/monitor")["exchanges"]) == 200
    for bad in ([NOISE] * 101, [NOISE | {"details": "\0"}], [NOISE | {"noise": "f"}]):
        assert sync(edge, "monitor", exchanges=bad).status_code == 422
    assert admin.call("POST", f"/edges/1/monitor?after={2**63}").status_code == 422


def test_frames_wait_for_an_edge_that_is_away_and_fail_on_an_old_one(db, admin, edge, edge_id):
    centre_alarms.raise_alarm(db, edge_id, None, "uplink", NO_ANSWER, "")
    for _ in range(2):
        assert admin.send("POST", "/alarms/1/frames")["state"] == "edge_away"
    assert len(admin.get("/edges/1/jobs")) == 1
    assert admin.call("GET", "/alarms/1/frames.pcap").status_code == 409
    assert sync(edge, "orders", running_version=None, answered_version=0).json()["job"] is None
    assert "too old" in admin.get("/alarms/1/frames")["error"]


def test_an_edge_from_before_the_monitor_is_not_waited_for(admin, edge):
    edge.deliver()
    assert "too old" in admin.send("POST", "/edges/1/monitor")["refusal"]


def test_a_busy_period_keeps_what_is_nearest_the_alarm():
    kept, left_out = nearest((Heard("bus", t, Noise(b"\xff", t)) for t in range(5000)), 3000)
    assert ([heard.time for heard in kept], left_out) == (list(range(2000, 4000)), 3000)


def test_a_job_of_an_unknown_kind_can_still_be_answered():
    orders = GivenOrders.model_validate_json('{"job": {"id": 4, "task": {"kind": "later"}}}')
    assert orders.job == UnreadableJob(id=4)
