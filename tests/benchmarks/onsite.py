"""The memory of `pitlamp onsite` on the simulated mine, with live pages open."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx2
import yaml

from pitlamp_services.database import connect
from pitlamp_services.identity import devices
from pitlamp_services.onsite import passes
from tests.benchmarks.own_centre import new_database, running_centre
from tests.support.fleet import subscribe
from tests.support.onsite import SITE_PASSWORD
from tests.support.people import People, Person
from tests.support.ports import reserved_port
from tests.support.reference_mine import mine_source
from tests.support.waiting import eventually

SECONDS, TABLETS, LIMIT_MB = 60, 4, 1000


def run(folder, scale):
    with (
        new_database(folder) as url,
        connect(url) as db,
        running_centre(folder, url) as (centre, services),
    ):
        measure(folder, services, centre, db, TABLETS * scale)


def measure(folder, services, centre, db, tablet_count):
    uplink, (reservation, port) = centre.commission(), reserved_port()
    url, portal = f"http://127.0.0.1:{port}", folder / "portal"
    subscribe(db, 1, "Full")
    people = People(db, centre.http)
    users = [people.enrolled("service_engineer", sites=[1]) for _ in range(tablet_count)]
    centre.admin("onsite", "allow", "--site", "Pit", "--url", url)

    config = {"version": 1, "sources": [mine_source(folder)], "uplinks": [uplink]}
    (folder / "edge.yaml").write_text(yaml.safe_dump(config))
    services.start("simulate", "mine", "--stories", "--port", folder / "port")
    site = services.start("onsite", folder / "edge.yaml", "--data-dir", portal, "--port", port)
    site.says("portal: allowed")
    site.says("serving on")
    reservation.close()
    # The centre stays away, and shares no memory with what is measured.
    centre.server.stop()
    centre.worker.stop()

    http = httpx2.Client(base_url=url, trust_env=False, limits=httpx2.Limits())
    tablets = [Person(http, user.email) for user in users]
    for tablet, user in zip(tablets, users, strict=True):
        tablet.password = SITE_PASSWORD
        link = passes.issue_at_centre(db, 1, devices.get(db, user.device_id), passes.OPERATOR)
        tablet.redeem(link).raise_for_status()

    readings, stop, events = [], threading.Event(), Counter()

    def watch_memory():
        while not stop.wait(0.1):
            readings.append(memory(site.process.pid, portal))

    threading.Thread(target=watch_memory, daemon=True).start()
    with ThreadPoolExecutor(TABLETS) as together:
        list(together.map(lambda tablet: tablet.sign_in().raise_for_status(), tablets))
    asset = eventually(lambda: [a for a in tablets[0].get("/sites/1/assets") if a["duty"]])[0]["id"]
    for tablet in tablets:
        for path in ("/sites/1/live", f"/assets/{asset}/live"):
            threading.Thread(target=follow, args=(tablet, path, events), daemon=True).start()

    print(f"measuring for {SECONDS} seconds", flush=True)
    point = tablets[0].get(f"/assets/{asset}/points")[0]["id"]
    pages = [f"/assets/{asset}/health", f"/api/v1/assets/{asset}/trend?point={point}"]
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        for path in [*pages, "/api/v1/sites/1/report.pdf"]:
            tablets[0].http.get(path).raise_for_status()
        time.sleep(5)
    stop.set()

    peak = max(sum(each.values()) for each in readings)
    print(", ".join(f"{name} {size:.0f}" for name, size in readings[-1].most_common()))
    print(
        f"PSS with {len(tablets)} tablets and {len(events)} live pages,"
        f" which got {events.total():,} updates:"
        f" {sum(readings[-1].values()):.0f} MB at the end; at most {peak:.0f} MB,"
        f" which is {peak / LIMIT_MB:.2f} of the limit"
    )


def follow(tablet, path, events):
    with suppress(httpx2.HTTPError), tablet.http.stream("GET", path) as stream:
        for line in stream.iter_lines():
            events[tablet.email, path] += line == "event: html"


def memory(supervisor, portal):
    """MB by program, of the command, the keepers of its servers, and all that they have started."""
    parents, commands = {}, {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
            commands[int(process.name)] = (process / "cmdline").read_text(errors="replace")
            parents[int(process.name)] = parent

    ours = {supervisor} | {pid for pid, command in commands.items() if str(portal) in command}
    while born := {pid for pid, parent in parents.items() if parent in ours} - ours:
        ours |= born
    sizes = Counter()
    for pid in ours:
        with suppress(OSError, IndexError):
            rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
            sizes[program(commands[pid])] += int(rollup.split("Pss:")[1].split()[0]) * 1024 / 1e6
    return sizes


def program(command):
    names = ("keeper", "postgres", "valkey", "\0onsite\0", "\0serve\0", "\0worker\0", "\0edge\0")
    return next((name.strip("\0") for name in names if name in command), "other")
