"""A counter runs on the bus while parts fail. Every count must be stored, and only once."""

import threading

import pytest
import redis

from pitlamp_services.database import connect
from pitlamp_services.embedded.valkey import Valkey
from tests.support.frames import read
from tests.support.spools import spooled_values
from tests.support.waiting import eventually

pytestmark = pytest.mark.faults


class Flow:
    def __init__(self, centre, services, wire):
        self.centre = centre
        self.edge = services.edge(wire.link, [centre.commission()])
        self.sent = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._count, args=(wire,), daemon=True)
        self._thread.start()
        self.goes_on()

    def _count(self, wire):
        while not self._stop.wait(0.01):
            wire.send(read(1, 0, [self.sent, 0xFFFF]))
            self.sent += 1

    def stored(self):
        return [int(sample["value"]) for sample in self.centre.history("unit-1", "hr.0")]

    def spooled(self):
        return spooled_values(self.edge.data_dir, "unit-1", "hr.0")

    def goes_on(self):
        """Waits until a count that has not been sent yet is stored."""
        sent = self.sent
        eventually(lambda: self.centre.values("unit-1").get("hr.0", -1) > sent)

    def runs_for(self, counts):
        target = self.sent + counts
        eventually(lambda: self.sent > target)

    def stop(self):
        self._stop.set()
        self._thread.join()

    def is_stored_whole(self):
        self.stop()
        eventually(lambda: len(self.stored()) >= self.sent)
        return self.stored() == list(range(self.sent))


@pytest.fixture
def flow(centre, services, wire):
    flow = Flow(centre, services, wire)
    yield flow
    flow.stop()


def waiting_batches(db):
    return db.execute("SELECT count(*) FROM inbox WHERE state = 'waiting'").fetchone()[0]


def is_blocked(db, statement):
    query = """
        SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE %s
    """
    return db.execute(query, [f"%{statement}%"]).fetchone()


def test_the_centre_stops(flow, centre):
    assert centre.server.stop() == 0
    assert centre.worker.stop() == 0
    flow.edge.says("samples wait in the spool")
    flow.runs_for(100)

    centre.worker.start()
    centre.server.start()
    centre.server.says("serving on")
    assert flow.is_stored_whole()


def test_the_server_is_killed_while_it_commits(flow, centre, db, database_url):
    with connect(database_url) as other, other.transaction():
        other.execute("LOCK inbox IN SHARE MODE")
        eventually(lambda: is_blocked(db, "INSERT INTO inbox"))
        centre.server.kill()
    centre.server.start()
    centre.server.says("serving on")
    assert flow.is_stored_whole()


def test_the_database_goes_away(flow, databases, database_name):
    databases.shut(database_name)
    flow.edge.says("the database is away")
    databases.reopen(database_name)
    eventually(lambda: flow.centre.administrator.call("GET", "/sites").is_success)
    assert flow.is_stored_whole()


def test_a_worker_is_killed_between_its_copy_and_its_commit(flow, centre, db, database_url):
    with connect(database_url) as other, other.transaction():
        other.execute("LOCK latest_samples IN SHARE MODE")
        eventually(lambda: is_blocked(db, "INSERT INTO latest_samples"))
        centre.worker.kill()
    centre.worker.start()
    assert flow.is_stored_whole()


def test_redis_is_flushed_with_wake_ups_in_it(flow, centre, db, tmp_path):
    broker = redis.Redis(unix_socket_path=str(Valkey(tmp_path / "centre").socket))
    centre.worker.kill()
    eventually(lambda: broker.llen("pitlamp") >= 3)
    broker.flushall()
    assert waiting_batches(db) >= 3

    centre.worker.start()
    flow.goes_on()
    broker.flushall()
    flow.goes_on()
    assert flow.is_stored_whole()


def test_redis_dies(flow, tmp_path):
    broker = redis.Redis(unix_socket_path=str(Valkey(tmp_path / "centre").socket))
    broker.shutdown(nosave=True)
    flow.goes_on()
    assert flow.is_stored_whole()


def test_the_edge_is_killed_with_a_backlog_and_in_mid_delivery(flow, centre, db):
    committed = set()

    def kill_and_restart():
        flow.edge.kill()
        committed.update(flow.spooled())
        flow.edge.start()

    centre.server.stop()
    eventually(lambda: len(flow.spooled()) > 100)
    kill_and_restart()
    centre.server.start()
    centre.server.says("serving on")
    for _ in range(3):
        flow.goes_on()
        kill_and_restart()

    flow.goes_on()
    flow.stop()
    eventually(lambda: flow.sent - 1 in flow.stored() and not waiting_batches(db))
    stored = flow.stored()
    assert committed <= set(stored)
    assert stored == sorted(set(stored))

    gaps = [s for s in centre.history("unit-1", "online") if s["quality"] == "stale"]
    assert len(gaps) == 4


def test_a_value_that_is_not_read_again_after_a_restart_is_stale(centre, services, wire):
    edge = services.edge(wire.link, [centre.commission()])
    wire.send(read(1, 0, [1, 1]) + read(1, 100, [1234, 1]))
    eventually(lambda: "hr.100" in centre.values("unit-1"))
    edge.stop()
    edge.start()
    wire.send(read(1, 0, [2, 1]))
    eventually(lambda: centre.values("unit-1")["hr.0"] == 2)

    points = centre.points("unit-1")
    assert [points[name]["quality"] for name in ("hr.1", "hr.100")] == ["good", "stale"]
