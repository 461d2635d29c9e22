"""Real WireGuard between network namespaces.

plant ── north ──┐
                 ├── router (NAT, loss) ── centre
         south ──┘
"""

import http.client
import json
import os
import re
import signal
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from pitlamp.vpn import Lease, new_private_key, public_key_of
from pitlamp_edge.vpn.tunnel import answers
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.fleet.join_codes import join_code
from pitlamp_services.settings import Settings
from pitlamp_services.vpn import identity, leases
from tests.support import needs
from tests.support.frames import read
from tests.support.handshakes import initiation
from tests.support.networks import Machine
from tests.support.processes import pitlamp
from tests.support.waiting import eventually
from tests.support.wire import Wire

pytestmark = pytest.mark.deploy

PUBLIC, MOVED, HUB, PLC = "192.0.2.1", "192.0.2.7", "198.18.0.1", "10.9.0.2"
URL, SYNC_PORT, OTHER_PORT = f"https://{PUBLIC}:8420", 8429, 5020
NO_PROXY = {"NO_PROXY": "*", "no_proxy": "*"}


def side_by_side(function, things):
    with ThreadPoolExecutor(len(things)) as threads:
        return list(threads.map(function, things))


class Site:
    def __init__(self, name, machine, folder, db):
        self.name, self.machine, self.sent = name, machine, 0
        self.id = registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", name), "pc").id
        self.token = enrolment.issue_token(db, self.id)
        self.wire, self.file = Wire(folder / f"{name}-port"), folder / f"{name}.yaml"
        self.file.write_text(
            f"version: 1\ndata_dir: {name}\narchive: {{min_free_percent: 0}}\n"
            f"uplinks:\n  - url: {URL}\n    vpn_interface: {machine.name}\n"
        )
        self.options = {"env": NO_PROXY, "inside": machine.inside}

    @property
    def lease(self):
        return json.loads((self.file.with_suffix("") / "vpn.json").read_text())["lease"]

    def count(self, more):
        for value in range(self.sent, self.sent + more):
            self.wire.send(read(1, 0, [value, 0xFFFF]))
        self.sent += more

    def ask(self, method, path):
        pinned = ssl.create_default_context(cadata=self.lease["certificate"])
        with closing(http.client.HTTPSConnection(HUB, SYNC_PORT, context=pinned)) as connection:
            self.machine.call(connection.connect)
            connection.request(method, path, b"")
            response = connection.getresponse()
            return response.status, json.load(response)["error_description"]


class World:
    def __init__(self, stack, services, db, database_url, drain, folder):
        self.stack, self.services, self.db, self.drain = stack, services, db, drain
        machines = []
        for _ in range(5):
            machines.append(Machine())
            stack.callback(machines[-1].remove)
        self.centre, self.router, self.plant, *pcs = machines
        self.sites = [
            Site(n, pc, folder, db) for n, pc in zip(("north", "south"), pcs, strict=True)
        ]
        for site in self.sites:
            stack.callback(site.wire.unplug)
        self.settings = Settings(data_dir=folder / "centre")
        self.env = NO_PROXY | {
            "PITLAMP_DATA_DIR": str(self.settings.data_dir),
            "PITLAMP_DATABASE_URL": database_url,
            "PITLAMP_PUBLIC_URL": URL,
            "PITLAMP_VPN_INTERFACE": self.centre.name,
            "PITLAMP_VPN_KEEPALIVE_SECONDS": "1",
        }
        self._lay_cables()

    def _lay_cables(self):
        self.router.cable("wan", "192.0.2.2/24", self.centre, "wan", f"{PUBLIC}/24")
        for number, site in enumerate(self.sites):
            net = f"10.{number}.0"
            self.router.cable(site.name, f"{net}.1/24", site.machine, "wan", f"{net}.2/24")
            site.machine.ip(f"route add default via {net}.1")
        north = self.sites[0].machine
        north.cable("plant", "10.9.0.1/24", self.plant, "plant", f"{PLC}/24")
        self.plant.ip("route add default via 10.9.0.1")
        for machine in (self.router, self.centre, north):  # as on any host that runs containers
            machine.forwards()
        self.router.nft(
            """table ip router {
                chain out { type nat hook postrouting priority 100; oifname wan masquerade; }
                chain weather { type filter hook forward priority 0; }
            }"""
        )

    def weather(self, rule=None):
        add = f"add rule ip router weather {rule}" if rule else ""
        self.router.nft(f"flush chain ip router weather\n{add}\n")

    def dropped(self):
        chain = self.router.run("nft", "list", "chain", "ip", "router", "weather")
        return int(re.search(r"packets (\d+)", chain)[1])

    def at_the_centre(self, *arguments, **env):
        return self.services.start(*arguments, env=self.env | env, inside=self.centre.inside)

    def peers(self):
        return set(self.centre.run("wg", "show", self.centre.name, "peers").split())

    def stored(self, site):
        self.drain()
        rows = self.db.execute(
            "SELECT value FROM samples JOIN points ON points.id = point_id"
            " JOIN assets ON assets.id = asset_id"
            " WHERE edge_id = %s AND points.name = 'hr.0' ORDER BY time",
            [site.id],
        )
        return [int(row.value) for row in rows]

    def delivers(self, *sites):
        for site in sites:
            site.count(50)
        for site in sites:
            eventually(lambda site=site: len(self.stored(site)) >= site.sent)
            assert self.stored(site) == list(range(site.sent))


@pytest.fixture
def stack():
    for tool in ("ip", "nft", "wg", "wireguard-go"):
        needs.tool(tool)
    if os.geteuid() != 0 or not Path("/dev/net/tun").exists():
        pytest.skip("network namespaces and WireGuard need root and /dev/net/tun")
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def world(stack, db, database_url, drain, services, tmp_path):
    return World(stack, services, db, database_url, drain, tmp_path)


def test_two_sites_behind_nat(world):
    for step in (
        both_join,
        only_sync_is_served,
        a_clock_that_restarts_at_1970_gets_in,
        a_lossy_link_and_a_partition_lose_nothing,
        the_centre_moves_and_every_key_changes,
        a_revoked_edge_is_no_peer,
    ):
        step(world)


def both_join(world):
    server, world.vpn = world.at_the_centre("serve", "--host", PUBLIC), world.at_the_centre("vpn")
    server.says("serving on https")
    world.vpn.says("listening on UDP")

    def join(site):
        code = join_code(world.db, world.settings, URL, site.token)
        pitlamp("edge", "join", code, site.file, "--port", site.wire.link, **site.options)

    side_by_side(join, world.sites)
    assert {site.lease["address"] for site in world.sites} == {"198.18.0.2", "198.18.0.3"}
    assert world.centre.run("wg", "show", world.centre.name, "endpoints").count("192.0.2.2:") == 2

    isolation_holds(world)  # before the edges' keepers start, which would mend what it takes down

    world.weather("meta l4proto tcp drop")  # so whatever arrives has come through a tunnel
    for site in world.sites:
        site.machine.ip(f"link delete {site.machine.name}")  # as a reboot does
        site.keeper = world.services.start("edge", "tunnel", site.file, **site.options)
        site.agent = world.services.start("edge", "run", site.file, **site.options)
    for site in world.sites:
        site.keeper.says("is up as")
        site.agent.says("listening")
    world.delivers(*world.sites)


def connects(route, seconds):
    machine, address = route
    try:
        machine.call(lambda: socket.create_connection((address, OTHER_PORT), seconds).close())
    except OSError:
        return False
    return True


def isolation_holds(world):
    """Each side's firewall must be enough alone, with the other side opened as wide as it goes."""
    centre, plant, (north, south) = world.centre, world.plant, (s.machine for s in world.sites)
    at_north = world.sites[0].lease["address"]
    for machine in (centre, north, south, plant):
        world.stack.enter_context(machine.call(lambda: socket.create_server(("", OTHER_PORT))))

    def allow(machine, peer, networks):
        machine.run("wg", "set", machine.name, "peer", peer, "allowed-ips", networks)

    def firewall(machine):
        return machine.run("nft", "list", "ruleset")

    world.vpn.process.send_signal(signal.SIGSTOP)  # or it would mend its side
    for pc in (north, south):
        allow(pc, world.sites[0].lease["centre_key"], "198.18.0.0/15")
        pc.ip(f"route add 198.18.0.0/15 dev {pc.name}")
    north_key = north.run("wg", "show", north.name, "public-key").strip()
    allow(centre, north_key, f"{at_north},{PLC}")
    centre.ip(f"route add {PLC} dev {centre.name}")

    routes = {
        "edge to the centre's other ports": (north, HUB),
        "edge to edge": (south, at_north),
        "centre to the edge's ports": (centre, at_north),
        "centre to the plant": (centre, PLC),
        "plant to the centre": (plant, HUB),
    }

    def open_routes(seconds):
        results = side_by_side(lambda route: connects(route, seconds), routes.values())
        return {name for name, is_open in zip(routes, results, strict=True) if is_open}

    rules = {machine: firewall(machine) for machine in (centre, north, south)}
    for guarded in ([centre], [north], []):
        for machine, own in rules.items():
            machine.nft("flush ruleset\n" + (own if machine in guarded else ""))
        assert open_routes(0.7 if guarded else 30) == (set() if guarded else set(routes))

    for pc in (north, south):
        pc.nft(rules[pc])
    world.vpn.process.send_signal(signal.SIGCONT)
    eventually(lambda: firewall(centre) == rules[centre])


def only_sync_is_served(world):
    north = world.sites[0]
    assert north.ask("POST", "/sync/v1/batches")[0] == 401
    for path in ("/", "/api/v1/sites", "/sync/../api/v1/sites", "/sync/%2e%2e/api/v1/sites"):
        assert north.ask("GET", path) == (404, "only /sync/ is served inside the VPN")


def a_clock_that_restarts_at_1970_gets_in(world):
    db, key = world.db, new_private_key()
    edge = registry.ensure_edge(db, registry.site_named(db, "north"), "no battery")
    db.execute("INSERT INTO edge_keys VALUES ('no battery', %s, '{}')", [edge.id])
    lease = leases.grant(db, edge.id, public_key_of(key), "")

    def is_answered(clock):
        with world.router.call(lambda: socket.socket(type=socket.SOCK_DGRAM)) as udp:
            udp.settimeout(0.3)
            udp.sendto(initiation(key, lease.centre_key, clock), (PUBLIC, 51820))
            try:
                return udp.recv(200)[0] == 2
            except TimeoutError:
                return False

    began = time.monotonic()
    eventually(lambda: is_answered(int(time.time())))
    eventually(lambda: is_answered(60))
    assert time.monotonic() - began >= 3, "until its silence is noticed, WireGuard must ignore it"
    enrolment.revoke(db, edge.id)


def a_lossy_link_and_a_partition_lose_nothing(world):
    # Three packets in every twenty, spread out. Chance would now and then cost a minute.
    world.weather("numgen inc mod 20 { 2, 9, 15 } counter drop")
    while world.dropped() < 6:
        world.delivers(*world.sites)

    world.weather("drop")
    for site in world.sites:
        site.count(50)
        site.complaints = site.keeper.output().count("is silent")
    for site in world.sites:
        eventually(lambda site=site: site.keeper.output().count("is silent") > site.complaints)
        assert len(world.stored(site)) == site.sent - 50
    world.weather()
    world.delivers(*world.sites)


def the_centre_moves_and_every_key_changes(world):
    north, _ = world.sites
    old_peers, old_lease = world.peers(), north.lease
    assert world.vpn.stop() == 0
    assert world.centre.name not in world.centre.run("ip", "link")
    world.centre.ip(f"address add {MOVED}/24 dev wan")
    identity.rotate(world.db)
    world.vpn = world.at_the_centre("vpn", PITLAMP_VPN_ENDPOINT=MOVED, PITLAMP_VPN_PORT="51999")
    world.vpn.says("listening on UDP")

    said = pitlamp("edge", "tunnel", north.file, "--rotate-key", **north.options).stdout
    eventually(lambda: world.peers() - old_peers == {said.split()[-1]})
    world.delivers(*world.sites)
    assert north.lease["address"] == old_lease["address"]
    for name in ("centre_key", "certificate", "endpoint_host", "endpoint_port"):
        assert all(site.lease[name] != old_lease[name] for site in world.sites)


def a_revoked_edge_is_no_peer(world):
    north, south = world.sites

    def reaches_the_forwarder(site, seconds):
        return site.machine.call(lambda: answers(Lease(**site.lease), seconds))

    assert reaches_the_forwarder(south, 30)
    enrolment.revoke(world.db, south.id)
    north_key = north.machine.run("wg", "show", north.machine.name, "public-key").strip()
    eventually(lambda: world.peers() == {north_key})
    south.count(10)
    assert not reaches_the_forwarder(south, 0.7)
    world.delivers(north)
    assert len(world.stored(south)) == south.sent - 10

    assert north.keeper.stop() == 0
    assert north.machine.name not in north.machine.run("ip", "link")
    assert north.machine.run("nft", "list", "ruleset") == ""
