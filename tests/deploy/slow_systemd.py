"""The units under a real systemd, installed as docs/deployment.md says, in containers."""

import csv

import pytest

from tests.deploy import images
from tests.deploy.podman import isolated_podman
from tests.deploy.stack import serial_line
from tests.support import frames
from tests.support.needs import ROOT
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy

HOST, PC = "10.84.0.10", "10.84.0.20"
PROGRAM = "/opt/pitlamp/bin/pitlamp"
CENTRE = ["pitlamp-api", "pitlamp-worker@1", "pitlamp-scheduler", "pitlamp-vpn"]
INSTALL = """
cp -r /units/pitlamp-* /etc/systemd/system/
install -D -m 644 /units/pitlamp.sysusers /etc/sysusers.d/pitlamp.conf
systemd-sysusers
install -d -o pitlamp -g pitlamp -m 750 /etc/pitlamp /var/lib/pitlamp
systemctl daemon-reload
"""
PREPARE_CENTRE = f"""
systemctl start postgresql redis-server
runuser -u postgres -- createuser --createrole pitlamp
runuser -u postgres -- createdb --owner pitlamp --template template0 --encoding UTF8 pitlamp
cat >/etc/pitlamp/centre.env <<END
PITLAMP_DATABASE_URL=postgresql:///pitlamp?host=/run/postgresql
PITLAMP_BROKER_URL=redis://127.0.0.1/0
PITLAMP_PUBLIC_URL=https://{HOST}
END
"""


class Machine:
    def __init__(self, podman, name, address):
        self.podman, self.name = podman, name
        podman(
            *("run", "--detach", f"--name={name}", "--systemd=always"),
            *("--network=machines", f"--ip={address}", "--device=/dev/net/tun"),
            "--cap-add=SYS_ADMIN,NET_ADMIN",  # the first is for the units' sandboxes
            *(f"--volume={ROOT}/infra/systemd:/units:ro", "--volume=/dev/pts:/serial", images.PC),
        )
        booted = ("running", "degraded")
        eventually(lambda: self.shell("systemctl is-system-running", check=False) in booted)
        self.shell(INSTALL)

    def shell(self, script, **options):
        return self.podman("exec", self.name, "sh", "-ec", script, **options).stdout.strip()

    def pitlamp(self, arguments):
        environment = {
            "centre": "$(cat /etc/pitlamp/centre.env) PITLAMP_DATA_DIR=/var/lib/pitlamp",
            "pc": "PITLAMP_DATA_DIR=/var/lib/pitlamp/portal",
        }[self.name]
        return self.shell(f"runuser -u pitlamp -- env {environment} {PROGRAM} {arguments}")

    def show(self, unit, name):
        return self.shell(f"systemctl show --value --property={name} {unit}")

    def has_stored(self, value):
        rows = csv.DictReader(self.pitlamp("export").splitlines())
        return any((row["point"], row["value"]) == ("hr.107", str(value)) for row in rows)

    def check_unit(self, unit):
        assert self.show(unit, "ActiveState") == "active", unit
        status = self.shell(f"cat /proc/{self.show(unit, 'MainPID')}/status")
        assert "NoNewPrivs:\t1" in status and "Uid:\t0\t" not in status
        if self.show(unit, "Type") == "notify":
            assert self.show(unit, "NRestarts") == "0", unit
            began = int(self.show(unit, "ActiveEnterTimestampMonotonic"))
            eventually(lambda: int(self.show(unit, "WatchdogTimestampMonotonic")) > began + 10**6)


@pytest.fixture
def machines():
    images.build_all()
    with isolated_podman() as podman:
        podman("network", "create", "--subnet=10.84.0.0/24", "--disable-dns", "machines")
        both = Machine(podman, "centre", HOST), Machine(podman, "pc", PC)
        yield both
        for machine in both:
            print(machine.shell("journalctl --no-pager --lines=40 --unit='pitlamp-*'"))


def test_the_confined_units_carry_a_value_and_a_hung_edge_is_restarted(machines):
    centre, pc = machines
    centre.shell(PREPARE_CENTRE)
    centre.shell(f"systemctl start {' '.join(CENTRE)}")
    centre.pitlamp("admin site add Pit --organisation Coal")
    code = centre.pitlamp("admin edge add pc --site Pit --join-code")
    centre.pitlamp(f"admin onsite allow --site Pit --url https://{PC}:8420")

    with serial_line() as (port, send):
        pc.shell("systemctl start pitlamp-tunnel")
        pc.shell(
            "setpriv --reuid=pitlamp --regid=pitlamp --init-groups"
            " --inh-caps=+net_admin --ambient-caps=+net_admin"
            f" {PROGRAM} edge join {code} /etc/pitlamp/edge.yaml"
            f" --data-dir /var/lib/pitlamp/edge --port {port.replace('/dev/pts', '/serial')}"
        )

        def wait_for(value, machine):
            eventually(lambda: send(frames.read(17, 107, [value])) and machine.has_stored(value))

        pc.shell("systemctl start pitlamp-edge")
        wait_for(555, centre)

        pc.shell("systemctl kill --kill-whom=main --signal=STOP pitlamp-edge")
        eventually(lambda: pc.show("pitlamp-edge", "NRestarts") == "1", 240)
        assert "Watchdog timeout" in pc.shell("journalctl --unit=pitlamp-edge")

        pc.shell("systemctl start pitlamp-onsite")
        assert pc.show("pitlamp-edge", "ActiveState") != "active"
        wait_for(100, centre)
        wait_for(100, pc)

    for machine, units in ((centre, CENTRE), (pc, ["pitlamp-tunnel", "pitlamp-onsite"])):
        for unit in units:
            machine.check_unit(unit)
