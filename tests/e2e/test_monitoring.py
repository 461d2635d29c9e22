import json
import socket
import time
from contextlib import closing

import httpx2
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from pitlamp.process.vitals import Pulse, showing_vitals
from pitlamp_services.fleet import enrolment
from tests.support.frames import read
from tests.support.ports import reserved_port
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy


def get(url):
    return httpx2.get(url, trust_env=False, timeout=60)


def metrics(url):
    families = text_string_to_metric_families(get(f"{url}/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_every_process_shows_its_state_privately_and_logs_json(
    services, tmp_path, wire, db, edge_id, databases, database_name, database_url
):
    (tmp_path / "url").write_text(database_url + "\n")
    env = {
        "PITLAMP_DATA_DIR": str(tmp_path / "centre"),
        "PITLAMP_DATABASE_URL_FILE": str(tmp_path / "url"),
        "PITLAMP_STATUS_ADDRESS": "127.0.0.1:0",
        "PITLAMP_LOG_FORMAT": "json",
    }
    commands = (["serve", "--port=0"], ["worker", "--no-chores"], ["scheduler"])
    processes = [services.start(*command, env=env) for command in commands]
    public = processes[0].says(r"serving on (http[^\"]+)")[1]
    config = {
        "version": 1,
        "sources": [{"port": str(wire.link)}],
        "uplinks": [{"url": public, "enrolment_token": enrolment.issue_token(db, edge_id)}],
        "status_address": "127.0.0.1:0",
    }
    (tmp_path / "edge.yaml").write_text(yaml.safe_dump(config))
    processes.append(services.start("edge", "run", tmp_path / "edge.yaml", env=env))
    urls = [each.says(r"metrics on (http://127[\d.:]+)")[1] for each in processes]
    server, worker, scheduler, edge = urls

    wire.send(read(1, 0, [5, 6]) * 2)
    eventually(lambda: metrics(worker)["pitlamp_samples_stored_total",] == 4)
    assert metrics(server)["pitlamp_requests_total", "/sync/v1/batches", "200"] >= 1
    assert metrics(scheduler)["pitlamp_edges_live",] == 1
    assert ("pitlamp_edges_live",) not in metrics(worker)
    assert metrics(edge)["pitlamp_edge_online", "unit-1"] == 1
    eventually(lambda: metrics(edge)["pitlamp_edge_backlog_samples", "centre"] == 0)
    assert get(f"{public}/metrics").status_code == 404
    assert [get(f"{url}/readyz").status_code for url in [public, *urls]] == [200] * 5

    databases.shut(database_name)
    assert [get(f"{url}/healthz").status_code for url in [public, *urls]] == [200] * 5
    assert [get(f"{url}/readyz").status_code for url in (public, edge)] == [503, 200]
    assert "database cannot be" in pitlamp("probe", f"{worker}/readyz", check=False).stderr
    assert pitlamp("probe", f"{worker}/healthz").returncode == 0

    for process in processes:
        entries = [json.loads(line) for line in process.output().split("\n")[:-1]]
        assert "status and metrics on http://%s:%d" in [entry["event"] for entry in entries]


def test_the_watchdog_is_fed_only_while_every_loop_turns(tmp_path, monkeypatch, caplog):
    reservation, port = reserved_port()
    with closing(reservation), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "40000")
        pulse = Pulse("the first", 600)
        other = pulse.beside("the second")
        with showing_vitals(f"127.0.0.1:{port}", pulse, lambda: ""):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]

            other._last = time.monotonic() - 700
            systemd.setblocking(False)

            def unread():
                try:
                    return systemd.recv(99)
                except BlockingIOError:
                    return None

            eventually(lambda: unread() is None and "the second has hung" in caplog.text)
            answer = get(f"http://127.0.0.1:{port}/healthz")
            assert (answer.status_code, answer.text[:19]) == (503, "the second has hung")
            assert unread() is None
        assert unread() == b"STOPPING=1"
