"""The units under a real systemd, installed as docs/deployment.md says, in a container."""

import csv

import pytest

from tests.deploy import images
from tests.deploy.podman import isolated_podman
from tests.deploy.stack import serial_line
from tests.support import frames
from tests.support.needs import ROOT
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy

HOST = "10.84.0.1"
CENTRE = ["pitlamp-api", "pitlamp-worker@1", "pitlamp-scheduler", "pitlamp-vpn"]
INSTALL = f"""
cp -r /units/pitlamp-* /etc/systemd/system/
cp /units/pitlamp.sysusers /etc/sysusers.d/pitlamp.conf
systemd-sysusers
install -d -o pitlamp -g pitlamp -m 750 /etc/pitlamp /var/lib/pitlamp
systemctl daemon-reload
systemctl start postgresql redis-server
runuser -u postgres -- createuser --createrole pitlamp
runuser -u postgres -- createdb --owner pitlamp --template template0 --encoding UTF8 pitlamp
cat >/etc/pitlamp/centre.env <<END
PITLAMP_DATABASE_URL=postgresql:///pitlamp?host=/run/postgresql
PITLAMP_BROKER_URL=redis://127.0.0.1/0
PITLAMP_PUBLIC_URL=https://{HOST}
END
"""


class Pc:
    def __init__(self, podman):
        self.podman = podman

    def shell(self, script, **options):
        return self.podman("exec", "--workdir=/", "pc", "sh", "-ec", script, **options).stdout

    def admin(self, arguments):
        environment = "$(cat /etc/pitlamp/centre.env) PITLAMP_DATA_DIR=/var/lib/pitlamp"
        return self.pitlamp(arguments, environment)

    def pitlamp(self, arguments, environment=""):
        program = f"env {environment} /opt/pitlamp/bin/pitlamp"
        return self.shell(f"runuser -u pitlamp -- {program} {arguments}").strip()

    def show(self, unit, name):
        return self.shell(f"systemctl show --value --property={name} {unit}").strip()


def values_in(export):
    return {row["value"] for row in csv.DictReader(export.splitlines()) if row["point"] == "hr.107"}


@pytest.fixture
def pc():
    images.build_all()
    with isolated_podman() as podman:
        podman.beside("ip", "address", "add", f"{HOST}/32", "dev", "lo")
        podman(
            *("run", "--detach", "--name=pc", "--systemd=always", "--network=host"),
            *("--cap-add=SYS_ADMIN,NET_ADMIN", "--device=/dev/net/tun"),  # for units' sandboxes
            *(f"--volume={ROOT}/infra/systemd:/units:ro", "--volume=/dev/pts:/serial", images.PC),
        )
        pc = Pc(podman)
        eventually(
            lambda: (
                pc.shell("systemctl is-system-running", check=False).strip()
                in ("running", "degraded")
            )
        )
        pc.shell(INSTALL)
        try:
            yield pc
        finally:
            print(pc.shell("journalctl --no-pager --lines=60 --unit='pitlamp-*'"))


def test_the_confined_units_carry_a_value_and_a_hung_edge_is_restarted(pc):
    pc.shell(f"systemctl start {' '.join(CENTRE)}")
    pc.admin("admin site add Pit --organisation Coal")
    code = pc.admin("admin edge add pc --site Pit --join-code")
    pc.admin(f"admin onsite allow --site Pit --url https://{HOST}:8420")

    with serial_line() as (port, send):
        options = f"--data-dir /var/lib/pitlamp/edge --port {port.replace('/dev/pts', '/serial')}"
        pc.shell(
            "setpriv --reuid=pitlamp --regid=pitlamp --init-groups"
            " --inh-caps=+net_admin --ambient-caps=+net_admin"
            f" /opt/pitlamp/bin/pitlamp edge join {code} /etc/pitlamp/edge.yaml {options}"
        )

        def arrives(value, export):
            send(frames.read(17, 107, [value]))
            return str(value) in values_in(export())

        pc.shell("systemctl start pitlamp-tunnel pitlamp-edge")
        eventually(lambda: arrives(555, lambda: pc.admin("export")), 180)

        pc.shell("systemctl kill --kill-whom=main --signal=STOP pitlamp-edge")
        eventually(lambda: pc.show("pitlamp-edge", "NRestarts") == "1", 240)
        assert "Watchdog timeout" in pc.shell("journalctl --unit=pitlamp-edge")

        pc.shell("systemctl start pitlamp-onsite")
        assert pc.show("pitlamp-edge", "ActiveState") == "inactive"
        portal = "PITLAMP_DATA_DIR=/var/lib/pitlamp/portal"
        eventually(lambda: arrives(100, lambda: pc.admin("export")), 180)
        eventually(lambda: arrives(100, lambda: pc.pitlamp("export", portal)), 180)

    for unit in (*CENTRE, "pitlamp-tunnel", "pitlamp-onsite"):
        assert (pc.show(unit, "ActiveState"), pc.show(unit, "NRestarts")) == ("active", "0"), unit
        status = pc.shell(f"cat /proc/{pc.show(unit, 'MainPID')}/status")
        assert "NoNewPrivs:\t1" in status and "Uid:\t0\t" not in status
    for unit in (*CENTRE[:3], "pitlamp-onsite"):
        fed, began = "WatchdogTimestampMonotonic", "ActiveEnterTimestampMonotonic"
        eventually(lambda unit=unit: int(pc.show(unit, fed)) > int(pc.show(unit, began)) + 10**6)
