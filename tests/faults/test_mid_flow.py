"""Processes stopped at exact points, which the campaign would hit only by chance."""

import threading
from functools import partial

import pytest

from pitlamp_services.database import connect
from tests.support.frames import read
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

    def goes_on(self):
        """Waits until a count that has not been sent yet is stored."""
        sent = self.sent
        eventually(lambda: self.centre.values("unit-1").get("hr.0", -1) > sent)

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


def is_blocked(db, statement):
    query = """
        SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE %s
    """
    return db.execute(query, [f"%{statement}%"]).fetchone()


def test_the_centre_fails_at_each_delicate_point(flow, centre, databases, database_name):
    database_url = databases.url(database_name)
    with connect(database_url) as db:
        db.execute(
            "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN"
            " PERFORM pg_advisory_xact_lock_shared(hashtext(TG_TABLE_NAME)); RETURN NULL; END $$"
        )
        for table in ("inbox", "latest_samples"):
            db.execute(f"CREATE TRIGGER hold BEFORE INSERT ON {table} EXECUTE FUNCTION hold()")
    databases.shut(database_name)
    flow.edge.says("the database is away")
    databases.reopen(database_name)
    eventually(lambda: centre.administrator.call("GET", "/sites").is_success)

    for service, table in ((centre.server, "inbox"), (centre.worker, "latest_samples")):
        with connect(database_url) as db, connect(database_url) as other, other.transaction():
            other.execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [table])
            eventually(partial(is_blocked, db, f"INSERT INTO {table}"))
            service.kill()  # the server as it commits; the worker between its COPY and its commit
        service.start()
        centre.server.says("serving on")
        flow.goes_on()
    assert flow.is_stored_whole()

    assert centre.server.stop() == 0
    assert centre.worker.stop() == 0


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
