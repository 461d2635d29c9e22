"""Our real images and compose file, on podman. `make test-containers` runs this, as root.

The centre and a site share one made-up host, so the site calls the ports that are published.
"""

import csv
import http.client
import re
import ssl
import time
from uuid import uuid4

import httpx2
import pytest
from pyroute2 import netns

from pitlamp.commands import Call, Offer, Poll
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.settings import UplinkSettings
from tests.deploy import images
from tests.deploy.podman import isolated_podman
from tests.deploy.stack import Stack, serial_line
from tests.support import frames
from tests.support.people import MAC, Person
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy

HOST = "10.84.0.1"
URL = f"https://{HOST}"
SERVICES = {"api_1", "api_2", "worker_1", "worker_2", "scheduler_1", "proxy_1", "vpn_1"}
SERVERS = {"database_1", "broker_1"}
POWERLESS, ONLY_NET_ADMIN = {("8420", "none")}, {("8420", "NET_ADMIN")}


@pytest.fixture(scope="module")
def podman():
    images.build_all()
    with isolated_podman() as podman:
        podman.beside("ip", "address", "add", f"{HOST}/32", "dev", "lo")
        netns.pushns(podman.namespace)  # this thread's own calls also stay inside
        try:
            yield podman
        finally:
            netns.popns()


@pytest.fixture(scope="module")
def centre(podman, tmp_path_factory):
    centre = Stack(podman, tmp_path_factory.mktemp("centre"))
    centre.setup("central", HOST)
    centre.wait_until_healthy(*SERVERS, *SERVICES)
    (centre.folder / "ca.pem").write_text(centre.pitlamp("api", "admin", "ca"))
    return centre


@pytest.fixture(scope="module")
def trust(centre):
    return ssl.create_default_context(cafile=centre.folder / "ca.pem")


@pytest.fixture
def https(trust):
    with httpx2.Client(base_url=URL, verify=trust, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def site(podman, tmp_path_factory):
    site = Stack(podman, tmp_path_factory.mktemp("site"))
    yield site
    site.compose("down", "--volumes")


def add_edge(centre, site, *options):
    centre.pitlamp("api", "admin", "site", "add", site, "--organisation=Coal Ltd")
    return centre.pitlamp("api", "admin", "edge", "add", "pc", f"--site={site}", *options)


def wait_for_value(send, value, stack, service, site):
    def is_stored():
        send(frames.read(17, 107, [value]))
        rows = csv.DictReader(stack.pitlamp(service, "export").splitlines())
        stored = {(row["site"], row["asset"], row["point"], row["value"]) for row in rows}
        return (site, "unit-17", "hr.107", str(value)) in stored

    with stack.logs_on_failure(f"{value} did not reach {service}"):
        eventually(is_stored, 180)


def test_only_https_and_wireguard_are_published(centre):
    running = centre.running()
    assert running.keys() == SERVICES | SERVERS
    published = {
        (name, port["host_port"], port["protocol"])
        for name, container in running.items()
        for port in container["Ports"] or []
    }
    assert published == {("proxy_1", 443, "tcp"), ("vpn_1", 51820, "udp")}


def test_no_process_of_the_centre_is_root(centre):
    for name in SERVICES:
        assert centre.privileges(name) == (ONLY_NET_ADMIN if name == "vpn_1" else POWERLESS), name
    for name in SERVERS:
        ((user, capabilities),) = centre.privileges(name)
        assert user not in ("0", "root") and capabilities == "none"


def test_no_secret_shows_in_a_description(centre, podman):
    described = podman("inspect", *(f"{centre.name}_{name}" for name in centre.running())).stdout
    assert "/run/secrets/database_url" in described
    for name in ("database_password", "broker_config"):
        assert (centre.folder / "secrets" / name).read_text().split()[-1] not in described


def test_the_edge_image_has_no_web_stack_and_no_installer(podman):
    listing = "ls /opt/pitlamp/lib/*/site-packages"
    found = podman(
        "run", "--rm", "--network=none", "--entrypoint=sh", "localhost/pitlamp-edge", "-c", listing
    ).stdout.split()
    assert "pymodbus" in found
    assert not {"fastapi", "celery", "psycopg", "pip", "pytest"} & set(found)


@pytest.mark.parametrize("tls", ["own", "files", "acme"])
def test_only_acme_has_the_proxy_ask_for_a_certificate(podman, tls):
    adapted = podman(
        *("run", "--rm", "--network=none", "--entrypoint=caddy"),
        *("--env=PITLAMP_HOST=pitlamp.example.com", f"--env=PITLAMP_TLS={tls}"),
        *("localhost/pitlamp-proxy", "adapt", "--config=/etc/caddy/Caddyfile"),
    ).stdout
    assert ('"host":["pitlamp.example.com"]' in adapted) == (tls == "acme")
    assert ('"load_files"' in adapted) == (tls != "acme")


@pytest.mark.parametrize("options", [[], ["--no-vpn"]], ids=["vpn", "https"])
def test_one_command_adds_a_site_and_its_values_arrive(centre, site, podman, options):
    code = add_edge(centre, site.name, "--join-code")
    with serial_line() as (port, send):
        site.setup("edge", code, "--port", port, *options)
        site.wait_until_healthy("edge_1", "tunnel_1")
        wait_for_value(send, 555, centre, "api", site.name)

    assert site.privileges("edge_1") == POWERLESS
    assert site.privileges("tunnel_1") == ONLY_NET_ADMIN
    has_tunnel = podman.beside("ip", "link", "show", "pitlamp0", check=False).returncode == 0
    assert has_tunnel == (not options)


def test_a_site_follows_a_change_of_the_centres_vpn_key(centre, site, podman):
    code = add_edge(centre, site.name, "--join-code")
    with serial_line() as (port, send):
        site.setup("edge", code, "--port", port)
        wait_for_value(send, 1, centre, "api", site.name)

        key = re.search(r"now (\S+);", centre.pitlamp("api", "admin", "vpn", "rotate"))[1]
        lease = ("exec", site.container("edge"), "cat", "/var/lib/pitlamp/vpn.json")
        with centre.logs_on_failure("the site kept the old key"):
            eventually(lambda: key in podman(*lease).stdout, 300)
        wait_for_value(send, 2, centre, "api", site.name)


def test_an_onsite_pc_feeds_its_own_portal_and_the_centre(centre, site):
    code = add_edge(centre, site.name, "--join-code")
    portal = f"{URL}:8420"
    centre.pitlamp("api", "admin", "onsite", "allow", f"--site={site.name}", f"--url={portal}")
    with serial_line() as (port, send):
        site.setup("onsite", code, "--port", port)
        site.wait_until_healthy("onsite_1", "tunnel_1")
        wait_for_value(send, 100, centre, "api", site.name)
        wait_for_value(send, 100, site, "onsite", site.name)

    authority = ssl.create_default_context(cadata=site.pitlamp("onsite", "admin", "ca"))
    assert httpx2.get(f"{portal}/readyz", verify=authority, trust_env=False).status_code == 200
    assert site.privileges("onsite_1") == POWERLESS


def test_the_proxy_hides_metrics_and_passes_event_streams(centre, https):
    assert https.get("/metrics").status_code == 404
    email, role = "it@example.org", "--role=manufacturer_admin"
    link = centre.pitlamp("api", "admin", "user", "add", email, role, f"--mac={MAC}")
    assert link.startswith(f"{URL}/enrol#")
    person = Person(https, email)
    person.redeem(link).raise_for_status()
    person.sign_in().raise_for_status()

    with person.http.stream("GET", "/live") as events:
        assert any(line.startswith("data:") for line in events.iter_lines())


def test_held_calls_and_idle_connections_outlast_their_limits(centre, trust, tmp_path):
    idle = http.client.HTTPSConnection(HOST, context=trust, timeout=30)
    idle.request("GET", "/healthz")
    idle.getresponse().read()
    idle_since, first_socket = time.monotonic(), idle.sock

    token = add_edge(centre, "Held")
    uplink = UplinkSettings(url=URL, enrolment_token=token, ca_file=centre.folder / "ca.pem")
    edge = Centre(uplink, load_or_make_key(tmp_path), EnrolmentFile(tmp_path, "centre"))
    answer, _ = edge.commands(Call(poll=Poll(run=uuid4(), wait_seconds=50, offer=Offer())))
    assert answer.held_seconds > 45

    time.sleep(max(0, idle_since + 123 - time.monotonic()))  # the passing of time is the test
    idle.request("GET", "/healthz")
    assert idle.getresponse().status == 200 and idle.sock is first_socket


def test_requests_are_shared_and_survive_the_loss_of_an_api(centre, https, podman):
    read = "import urllib.request as u; print(u.urlopen('http://127.0.0.1:9420/metrics').read())"
    for _ in range(10):
        https.get("/api").raise_for_status()
    for number in (1, 2):
        metrics = podman("exec", centre.container("api", number), "python3", "-c", read).stdout
        assert 'route="/api"' in metrics

    podman("stop", centre.container("api", 2))
    statuses = [https.get("/readyz").status_code for _ in range(10)]
    assert statuses == [200] * 10, podman("logs", "--tail=9", centre.container("proxy")).stderr


def test_setting_up_again_keeps_the_data_and_scales_workers(centre, https):
    add_edge(centre, "Kept")
    centre.compose("down")
    with (centre.folder / ".env").open("a") as settings:
        settings.write("WORKERS=3\n")
    centre.setup("central", HOST)
    centre.wait_until_healthy(*SERVICES, "worker_3")
    assert "Kept" in centre.pitlamp("api", "admin", "site", "list")
    assert https.get("/readyz").status_code == 200  # by the same authority


def test_an_upgrade_keeps_the_data_and_the_way_back_restores_the_backup(centre, https):
    """The manual's commands, but for `git pull` and the build."""
    add_edge(centre, "Before")
    centre.shell("$COMPOSE exec -T api pitlamp admin backup - > before-upgrade")
    centre.compose("stop", "api", "worker", "scheduler", "vpn")
    centre.compose("up", "-d")
    centre.wait_until_healthy(*SERVICES)
    assert "Before" in centre.pitlamp("api", "admin", "site", "list")
    add_edge(centre, "After")

    centre.compose("down", "--volumes")
    centre.compose("up", "-d", "database")
    centre.wait_until_healthy("database_1")  # podman-compose has no --wait
    centre.shell("$COMPOSE run --rm --no-deps -T migrate pitlamp admin restore - < before-upgrade")
    centre.compose("up", "-d")
    centre.wait_until_healthy(*SERVERS, *SERVICES)
    sites = centre.pitlamp("api", "admin", "site", "list")
    assert "Before" in sites and "After" not in sites
    assert https.get("/readyz").status_code == 200  # by the same authority


def test_the_demo_shows_its_mine_on_loopback(site, podman):
    site.setup("demo")
    site.wait_until_healthy("demo_1")
    eventually(lambda: "/enrol#" in podman("logs", site.container("demo")).stdout)
    assert "Shearer" in site.pitlamp("demo", "export")
    assert site.privileges("demo_1") == POWERLESS
    assert podman.beside("ss", "-Hltn", "sport = 8420").stdout.split()[3] == "127.0.0.1:8420"
