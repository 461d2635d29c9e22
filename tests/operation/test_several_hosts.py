"""Two servers and two workers, which share a database and a broker but no folder."""

import ssl

import httpx2
import pytest

from pitlamp.join_code import JoinCode
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.valkey import Valkey
from pitlamp_services.fleet import enrolment
from tests.support.batches import HandEdge, sample
from tests.support.operating import run_admin
from tests.support.people import People
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy


class InTurns(httpx2.BaseTransport):
    """A load balancer that never sends two requests in a row to the same server."""

    def __init__(self, ports, authority):
        self.ports = ports
        self._transport = httpx2.HTTPTransport(verify=ssl.create_default_context(cadata=authority))

    def handle_request(self, request):
        self.ports.reverse()
        url = request.url.copy_with(port=self.ports[0])
        passed_on = httpx2.Request(
            request.method, url, headers=request.headers, stream=request.stream
        )
        return self._transport.handle_request(passed_on)


@pytest.fixture
def broker(tmp_path):
    with lease(server := Valkey(tmp_path / "broker")):
        yield server.url


def test_any_request_may_go_to_any_server(
    db, database_url, edge_id, broker, services, quick_hashes, tmp_path
):
    env = {"PITLAMP_DATABASE_URL": database_url, "PITLAMP_BROKER_URL": broker}
    env["PITLAMP_SWEEP_SECONDS"] = "0.2"
    # 127.1 is loopback to the kernel; to Pitlamp it is a name like any other, and so gets TLS.
    serve = ("serve", "--host", "127.1", "--port", 0)
    started = [
        services.start(*command, "--data-dir", tmp_path / f"host-{number}", env=env)
        for number, command in enumerate((serve, serve, ("worker",), ("worker",)))
    ]
    ports = [int(server.says(r"serving on https://.*:(\d+)")[1]) for server in started[:2]]
    for worker in started[2:]:
        worker.says("the worker is starting")
    balancer = InTurns(ports, authority := run_admin(database_url, "ca").stdout)
    assert authority.count("BEGIN") == 1
    http = httpx2.Client(base_url="https://127.0.0.1", transport=balancer, timeout=60)

    person = People(db, http).signed_in("manufacturer_admin")  # each step on another server
    assert person.get("/sites") == person.get("/sites") != []
    added = person.send("POST", "/sites/1/edges", name="second")
    assert JoinCode.decode(added["join_code"]).authority == authority
    challenge = person.challenge()
    assert person.step_two(challenge).is_success
    assert not person.step_two(challenge).is_success

    edge = HandEdge(http)
    edge.enrol(enrolment.issue_token(db, edge_id)).raise_for_status()
    assert [edge.sign_in(once).status_code for once in [edge.assertion()] * 2] == [200, 401]

    def delivers(values):
        for value in values:
            edge.deliver(sample("p", value, value))
        query = "SELECT value FROM samples ORDER BY time"
        eventually(lambda: [row.value for row in db.execute(query)] == list(range(values.stop)))

    delivers(range(10))
    assert person.call("POST", "/auth/logout").is_success
    assert [person.call("GET", "/sites").status_code for _ in ports] == [401, 401]

    started[0].kill()
    started[2].kill()
    balancer.ports = [int(started[1].says(r"serving on https://.*:(\d+)")[1])]
    delivers(range(10, 15))
    assert not list(tmp_path.glob("host-*"))
