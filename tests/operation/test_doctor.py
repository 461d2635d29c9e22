"""Each finding, by making its fault."""

import ctypes
import os
import select
import socket
import subprocess
import sys
import termios
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from pitlamp.process.doctor import command, machine, network
from pitlamp.process.status_server import serving_status
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.valkey import Valkey
from pitlamp_services.fleet import enrolment
from pitlamp_services.settings import Settings
from pitlamp_services.tls import certificates
from pitlamp_services.tls.certificates import Authority
from tests.support import needs
from tests.support.batches import sample
from tests.support.operating import centres_of, edge_file, run_admin
from tests.support.ports import reserved_port
from tests.support.serving import serving
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy

_IN_OPEN = 0x20


class Report:
    def __init__(self, status, text):
        self.status, self.text = status, text
        lines = [" ".join(line.split()) for line in text.splitlines()]
        self._findings = [
            f"{line} {after}" if after.startswith("To mend") else line
            for line, after in zip(lines, [*lines[1:], ""], strict=True)
        ]
        troubles = [each for each in self._findings if each.startswith(("warning", "fault"))]
        assert all("To mend: " in each for each in troubles), text
        self.faults = [each for each in troubles if each.startswith("fault")]

    def has(self, start, *parts):
        found = (f for f in self._findings if f.startswith(start) and all(p in f for p in parts))
        assert any(found), self.text
        return self


def doctor(*arguments, **settings):
    env = {f"PITLAMP_{name.upper()}": str(value) for name, value in settings.items()}
    arguments = list(map(str, arguments))
    result = CliRunner().invoke(command.app, arguments, env=env, catch_exceptions=False)
    report = Report(result.exit_code, result.stdout)
    assert "--strict" in arguments or report.status == bool(report.faults)
    return report


def doctor_without(packages, *arguments, inside=()):
    """As a process in which the other side's packages cannot be imported."""
    program = f"import sys; sys.modules.update(dict.fromkeys({packages!r}))\n"
    program += "from pitlamp.cli import main; main()"
    run = [*inside, sys.executable, "-c", program, "doctor", *map(str, arguments)]
    result = subprocess.run(run, capture_output=True, text=True)
    assert not result.stderr, result.stderr
    return Report(result.returncode, result.stdout)


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def closed_port():
    reservation, port = reserved_port()
    with reservation:
        yield port


def test_a_running_agent_is_left_alone(services, wire, tmp_path, closed_port):
    with socket.create_server(("127.0.0.1", 0)) as gateway, socket.socket() as free:
        free.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        free.bind(("127.0.0.1", 0))
        sources = [
            {"port": str(wire.link)},
            {
                "name": "g",
                "asset_prefix": "g",
                "port": f"tcp://127.0.0.1:{gateway.getsockname()[1]}",
            },
            {"name": "h", "asset_prefix": "h", "port": f"tcp://127.0.0.1:{closed_port}"},
        ]
        status = f"127.0.0.1:{free.getsockname()[1]}"
        file = edge_file(tmp_path, sources=sources, status_address=status)
        before = files_in(tmp_path)
        doctor(file).has("ok reachability", "for g", "only the agent").has("ok ports", "is free")
        assert files_in(tmp_path) == before

        agent = services.start("edge", "run", file)
        agent.says(f"listening on {wire.link}")
        with gateway.accept()[0]:
            libc = ctypes.CDLL(None)
            openings = libc.inotify_init()
            assert libc.inotify_add_watch(openings, bytes(wire.link), _IN_OPEN) > 0
            line = termios.tcgetattr(wire.port)

            report = eventually(lambda: "served by" in (r := doctor(file)).text and r)
            report.has("ok settings", f"process {agent.process.pid}")
            report.has("ok reachability", "for g", "is connected")
            report.has("warning reachability", "for h", "not connected")
            report.has("warning ports", "also open", f"(process {os.getpid()})")
            assert f"(process {agent.process.pid})" not in report.text

            assert select.select([openings, gateway], [], [], 0)[0] == []
            assert (wire.transmitted(), termios.tcgetattr(wire.port)) == (b"", line)
            assert (report.status, doctor(file, "--strict").status) == (0, 1)
            os.close(openings)


def test_an_edge_on_a_sick_machine(wire, tmp_path):
    """It has no network, a full disk, and none of root's way through closed files."""
    if os.geteuid() != 0:
        pytest.skip("mounting a disk needs root")
    os.fchmod(wire.port, 0o444)
    (tmp_path / "plain").touch()
    sources = [
        {
            "port": str(wire.link),
            "kind": "modbus_poller",
            "assets": [{"unit": 1, "profile": "pump.yaml"}],
        },
        {"port": "missing"},
        {"port": "plain"},
        {"port": "tcp://192.0.2.1:502"},
        {"port": "tcp://plc.invalid:502"},
    ]
    sources = [each | {"name": f"s{n}", "asset_prefix": f"s{n}"} for n, each in enumerate(sources)]
    file = edge_file(
        tmp_path, {"url": "https://centre.invalid"}, sources=sources, status_address="127.0.0.1:80"
    )
    file.with_name("pump.yaml").write_text("version: 1\npoints: [{name: p, address: 0}]\n")
    script = 'mount -t tmpfs -o size=1m,mode=500 none "$0" && exec "$@"'
    inside = [needs.tool("unshare"), "--mount", "--net", "sh", "-c", script, tmp_path / "edge"]
    inside += [
        "env",
        "NO_PROXY=*",
        "no_proxy=*",
        "setpriv",
        "--bounding-set=-all",
        "--inh-caps=-all",
    ]

    report = doctor_without(["pitlamp_services", "psycopg", "fastapi"], file, inside=inside)
    assert report.status == 1
    report.has("fault permissions", "cannot write in", "chown").has("fault disk", "only 1 MiB")
    report.has("fault permissions", "for s0", "closed to this user", "group")
    report.has("fault ports", "for s1", "not there").has("fault ports", "for s2", "not a device")
    report.has("fault reachability", "for s3", "no route")
    report.has("fault reachability", "for s4", "unknown name")
    report.has("fault reachability", "centre.invalid", "DNS")
    report.has("fault ports", "port 80", "CAP_NET_BIND_SERVICE")


def test_an_edges_way_to_its_centre(
    db, database_url, edge_id, waker, wire, closed_port, tmp_path, monkeypatch
):
    def examined(**changes):
        return doctor(edge_file(tmp_path, uplink | changes))

    with serving(database_url, waker, tls=True) as server:
        uplink = {"url": server.url, "ca_file": "ca.pem"}
        examined().has("fault certificates", "cannot use ca_file")
        (tmp_path / "ca.pem").write_text(Authority.new().pem)
        examined().has("fault certificates", "not trusted", "pitlamp admin ca")
        (tmp_path / "ca.pem").write_text(run_admin(database_url, "ca").stdout)
        examined(url=f"https://127.0.0.1:{closed_port}").has("fault reachability", "cannot reach")
        examined(url=f"{server.url}/elsewhere").has("fault reachability", "not as a Pitlamp")
        examined().has("fault enrolment", "not enrolled")

        uplink["enrolment_token"] = enrolment.issue_token(db, edge_id)
        examined().has("warning enrolment", "has not taken")
        assert not db.execute("TABLE edge_keys").fetchall()
        centres_of(file := tmp_path / "edge.yaml")[0].sign_in()
        before = files_in(tmp_path)
        assert examined().has("ok enrolment").has("ok clock", "agrees").faults == []
        assert files_in(tmp_path) == before

        with monkeypatch.context() as patch:
            patch.setattr(network, "time", SimpleNamespace(time=lambda: time.time() + 7200))
            examined().has("warning clock", "ahead of that of centre")

        key = tmp_path / "edge/edge-key.pem"
        for path in (file, key, key.parent):
            path.chmod(0o755)
        key.with_name("edge-key.next.pem").write_bytes(key.read_bytes())
        enrolment.revoke(db, edge_id)
        report = doctor(file).has("fault enrolment", "revoked").has("warning", "rotate-key")
        for path in (file, key, key.parent):
            report.has("warning permissions", f"{path} ", "chmod")
        key.write_text("nonsense")
        doctor(file).has("fault certificates", "damaged")
        assert key.read_text() == "nonsense"


def test_an_edges_other_faults(tmp_path, closed_port):
    doctor(tmp_path / "none.yaml").has("fault settings", "none.yaml")
    mqtt = {"url": f"mqtts://127.0.0.1:{closed_port}", "prefix": "p", "ca_file": "none.pem"}
    source = {"kind": "opcua_client", "url": f"opc.tcp://127.0.0.1:{closed_port}"}
    source |= {"server_certificate": "edge.yaml", "user": "u", "password_file": "gone"}
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = f"127.0.0.1:{other.getsockname()[1]}"
        file = edge_file(
            tmp_path, sources=[source], mqtt=mqtt, status_address=taken, data_dir="edge.yaml"
        )
        report = doctor(file).has("fault ports", "status_address", "in use", "ss -ltnp")
    report.has("fault certificates", "none.pem").has("fault reachability", "MQTT broker")
    report.has("fault permissions", "not a folder").has("fault permissions", "gone is missing")
    report.has("fault certificates", "holds no certificate")


def test_clocks_and_disks_that_a_test_cannot_really_spoil(tmp_path, monkeypatch):
    def finding(check):
        ((level, _, text, _),) = check
        return f"{level}: {text}"

    for state, expected in ((0, "ok: a time service"), (5, "warning: no time service")):
        monkeypatch.setattr(machine, "_kernel_clock_state", lambda state=state: state)
        assert finding(machine.clock()).startswith(expected)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 100)
        assert finding(machine.clock()) == "fault: the clock is not set: it says 1970-01-01"

    roomy = {"f_frsize": 2**30, "f_blocks": 100, "f_bfree": 50, "f_bavail": 50}
    roomy |= {"f_flag": 0, "f_files": 9, "f_favail": 9}
    for changes, expected in (
        ({}, "ok: 51,200 MiB (50%)"),
        ({"f_bfree": 5, "f_bavail": 5}, "warning: only 5,120 MiB (5%)"),
        ({"f_favail": 0}, "no more files"),
        ({"f_flag": os.ST_RDONLY}, "read-only"),
    ):
        monkeypatch.setattr(os, "statvfs", lambda _, c=changes: SimpleNamespace(**roomy | c))
        assert expected in finding(machine.disk(tmp_path))


def test_a_centre_that_has_never_run_stays_so(tmp_path, closed_port):
    place = ("--data-dir", tmp_path / "centre", "--port", closed_port)
    report = doctor_without(["pitlamp_edge", "psutil", "asyncua", "serial"], *place)
    report.has("warning database", "no database runs").has("ok ports", "is free")
    assert list(tmp_path.iterdir()) == []
    doctor(*place, sweep_seconds="soon").has("fault settings", "PITLAMP_SWEEP_SECONDS")


def test_a_centres_faults(db, database_url, edge, waker, closed_port, tmp_path, monkeypatch):
    authority, pem = Authority.new(), tmp_path / "server.pem"

    def certificate_for(days):
        monkeypatch.setattr(certificates, "SERVER_LIFETIME", timedelta(days))
        pem.touch(0o600)
        pem.write_bytes(authority.issue(["localhost"]))
        return pem

    def examined(port=None, **changes):
        return doctor("--port", port or server.port, **settings | changes)

    with (
        lease(broker := Valkey(tmp_path / "broker")),
        serving(database_url, waker, Settings(tls_cert=certificate_for(99)), tls=True) as server,
    ):
        settings = {"database_url": database_url, "broker_url": broker.url, "tls_cert": pem}
        settings["data_dir"] = tmp_path / "centre"
        report = examined(public_url=f"https://localhost:{server.port}")
        assert report.has("ok ports", "served by Pitlamp").has("ok reachability").faults == []
        examined(public_url=server.url).has("fault certificates", "mismatch", "PITLAMP_PUBLIC_URL")
        with serving_status(f"127.0.0.1:{closed_port}", lambda: None, lambda: None):
            examined(closed_port).has("fault ports", "in use")

        edge.deliver(sample("p", 1, 1))
        db.execute("UPDATE inbox SET received_at = now() - interval '6 minutes'")
        run_admin(database_url, "ca", "prepare")
        report = examined(broker_url="", tls_cert=certificate_for(10))
        report.has("warning database", "pitlamp worker").has("warning broker", "is shared")
        report.has("warning certificates", "runs out").has("warning certificates", "ca switch")

        certificate_for(-1)
        server.tls.refresh()
        report = examined(public_url=f"https://localhost:{server.port}")
        report.has("fault certificates", "ran out").has("fault certificates", "expired", "renew")
        (other := tmp_path / "other.pem").write_text(authority.key_pem)
        examined(tls_key=other).has("fault certificates", "matching PEM pair")

    nowhere = f"127.0.0.1:{closed_port}"
    report = examined(
        closed_port,
        database_url=f"postgresql://me:secret@{nowhere}/x",
        broker_url=f"redis://:secret@{nowhere}",
        oidc_issuer=f"http://{nowhere}",
        **{"smtp_host": "127.0.0.1", "smtp_port": closed_port, "smtp_from": "a@example.org"},
    )
    report.has("fault database", "cannot connect").has("fault broker", "cannot use")
    report.has("fault reachability", "mail server").has("fault reachability", "identity provider")
    assert "secret" not in report.text

    settings["broker_url"] = ""
    db.execute("UPDATE schema_version SET version_num = '0005'")
    examined(closed_port).has("warning database", "version 0005", "migrate")
    db.execute("UPDATE schema_version SET version_num = '9999'")
    late = SimpleNamespace(time=lambda: time.time() - 600)
    monkeypatch.setattr("pitlamp_services.doctor.stores.time", late)
    monkeypatch.setattr("pitlamp_services.doctor.stores._CONNECTIONS_A_SERVER", 10**6)
    report = examined(closed_port).has("fault database", "9999").has("fault clock", "behind")
    report.has("warning database", "max_connections")
