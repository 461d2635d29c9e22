"""What the reference mine costs on the wire: live in thrifty mode, and as a backlog."""

import subprocess
import sys
import time
from pathlib import Path

from pitlamp.health.durations import HOUR
from pitlamp_edge.spool import database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from tests.benchmarks.measuring import tool
from tests.support.batches import CLOCK
from tests.support.processes import pitlamp
from tests.support.reference_mine import mine_samples, mine_source
from tests.support.site import Services

HOURS = 6
MINUTES = 16  # two tokens' lives
DAY = 86_400
# From WireGuard's paper: 32 bytes a packet and on average 8 of padding, inside UDP and IPv4; a
# keepalive for each 25 idle seconds; and a handshake of 148 and 92 bytes every two minutes.
TUNNEL_A_PACKET = 32 + 8 + 28
TUNNEL_A_DAY = DAY / 25 * (32 + 28) + DAY / 120 * (148 + 92 + 2 * 28)


def run(folder, scale):
    """A larger scale is a longer backlog. The live count is of one mine, so it is made once."""
    backlog(folder, scale)
    if scale > 1:
        return
    inside = [tool("unshare"), "--net", sys.executable, "-m", __name__, folder]
    subprocess.run(inside, check=True)


def backlog(folder, scale):
    """The same hours again and again, which no one batch is long enough to gain from."""
    spool, once = database.connect(folder), mine_samples(folder, HOURS * 3600)
    samples = [
        sample._replace(time=sample.time + turn * HOURS * HOUR)
        for turn in range(scale)
        for sample in once
    ]
    keep_cursors(spool, ["centre"])
    for at in range(0, len(samples), 100):
        records.append(spool, samples[at : at + 100], CLOCK)
    outbox, size = Outbox(spool, "centre"), 0
    while sealed := outbox.next_batch():
        size += len(sealed.payload) + 1000  # a request's and an answer's headers
        outbox.acknowledged(sealed)
    print(
        f"a backlog of {HOURS * scale} hours, {len(samples):,} samples:"
        f" {size / len(samples):.2f} bytes a sample; the target is 5",
        flush=True,
    )


def live(folder):
    """In a network namespace, whose loopback carries nothing else."""
    subprocess.run([tool("ip"), "link", "set", "lo", "up", "mtu", "1420"], check=True)
    services, env = Services(folder), {"PITLAMP_DATA_DIR": str(folder / "centre")}
    try:
        services.start("serve", "--host", "0.0.0.0", "--port", 443, env=env).says("serving on")
        services.start("worker", env=env)
        services.start("simulate", "mine", "--port", folder / "port")
        pitlamp("admin", "site", "add", "Pit", "--organisation", "Coal Ltd", env=env)
        (folder / "ca.pem").write_text(pitlamp("admin", "ca", env=env).stdout)
        uplink = {
            "url": "https://localhost",
            "ca_file": "ca.pem",
            "thrifty": True,
            "enrolment_token": pitlamp("admin", "edge", "add", "pc", "--site=Pit", env=env).stdout,
        }
        services.edge(uplinks=[uplink], **mine_source(folder)).says("listening")
        print(f"counting for {MINUTES} minutes", flush=True)
        time.sleep(90)
        before, stored = counters(), samples_stored(env)
        time.sleep(60 * MINUTES)
        size, packets = (after - first for after, first in zip(counters(), before, strict=True))
        stored = samples_stored(env) - stored
    finally:
        for service in reversed(services.started):
            service.stop()

    a_day = DAY / (60 * MINUTES)
    plain = size * a_day
    tunnelled = plain + TUNNEL_A_PACKET * packets * a_day + TUNNEL_A_DAY
    print(
        f"thrifty, {stored * a_day:,.0f} samples a day: {plain / 1e6:.2f} MB a day of IP packets,"
        f" both ways; {tunnelled / 1e6:.2f} MB with WireGuard's share added; the target is 5"
    )


def counters():
    (line,) = (each for each in Path("/proc/net/dev").read_text().splitlines() if "lo:" in each)
    return [int(number) for number in line.partition(":")[2].split()[:2]]


def samples_stored(env):
    return pitlamp("export", env=env).stdout.count("\n")


if __name__ == "__main__":
    live(Path(sys.argv[1]))
