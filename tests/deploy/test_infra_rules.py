"""Our own rules for the compose file, the Dockerfiles and the units. `make lint` has the rest."""

import configparser
import re
import shutil
import subprocess

import pytest
import yaml

from pitlamp.sync import KEEP_ALIVE_SECONDS
from tests.support.needs import ROOT, tool

pytestmark = pytest.mark.deploy

INFRA = ROOT / "infra"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def with_defaults(text):
    return re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)


def those_with(key):
    return {name: service[key] for name, service in SERVICES.items() if key in service}


def test_only_https_and_wireguard_are_published():
    published = {name: [*map(with_defaults, ports)] for name, ports in those_with("ports").items()}
    assert published == {"proxy": ["443:8443"], "vpn": ["51820:51820/udp"]}
    assert those_with("network_mode").keys() == {"edge", "tunnel", "onsite", "demo"}
    assert SERVICES["database"]["networks"] == SERVICES["broker"]["networks"] == ["back"]
    assert COMPOSE["networks"]["back"]["internal"]
    assert "back" not in SERVICES["proxy"]["networks"]


def test_only_the_wireguard_keepers_have_any_privilege():
    assert those_with("cap_add").keys() == {"vpn", "tunnel"}
    assert not those_with("privileged")
    for name, service in SERVICES.items():
        assert service["cap_drop"] == ["ALL"], name
        assert service["security_opt"] == ["no-new-privileges"], name
        assert service.get("read_only") or name == "database"
        if service.get("user", "").startswith(("0", "root")):
            assert service["entrypoint"][0] == "with-net-admin", name


def test_no_secret_is_in_an_environment():
    for name, environment in those_with("environment").items():
        for variable in environment:
            assert not re.search("(PASSWORD|SECRET|TOKEN|DATABASE_URL|BROKER_URL)$", variable), name


@pytest.mark.parametrize("profile", ["central", "edge", "onsite", "demo"])
def test_a_profile_has_all_that_it_needs_and_builds_each_image_once(profile):
    chosen = {name: each for name, each in SERVICES.items() if profile in each["profiles"]}
    ours = {each["image"] for each in chosen.values() if each["image"].startswith("localhost/")}
    assert ours
    assert sorted(each["image"] for each in chosen.values() if "build" in each) == sorted(ours)
    for service in chosen.values():
        assert service.get("depends_on", {}).keys() <= chosen.keys()


def test_nothing_ties_a_scaled_service_to_one_container():
    for name in ("api", "worker"):
        assert not {"container_name", "ports"} & SERVICES[name].keys()
        assert "ipv4_address" not in str(SERVICES[name]["networks"])


@pytest.mark.parametrize("name", ["pitlamp", "proxy"])
def test_an_image_is_not_root_checks_its_health_and_names_no_index(name):
    text = (INFRA / f"{name}.Dockerfile").read_text()
    first, *others = re.findall(r"^FROM (\S+)", text, re.M)
    assert first == "${BASE_IMAGE}" and set(others) <= set(re.findall(r" AS (\w+)", text))
    last_stage = text.rpartition("\nFROM ")[2]
    assert re.findall(r"^USER (\S+)", last_stage, re.M) == ["8420:8420"]
    assert "\nHEALTHCHECK " in last_stage
    assert not re.search(r"index.url|trusted.host|https?://(?!127\.0\.0\.1)", text, re.I)


def test_the_proxy_outwaits_an_edge_and_not_the_api():
    text = (INFRA / "Caddyfile").read_text()
    assert int(re.search(r"\bidle (\d+)s", text)[1]) >= KEEP_ALIVE_SECONDS + 10
    assert int(re.search(r"\bkeepalive (\d+)s", text)[1]) <= KEEP_ALIVE_SECONDS


def test_every_unit_has_a_watchdog_and_few_capabilities():
    capabilities = {}
    for path in (INFRA / "systemd").glob("*.service"):
        unit = configparser.ConfigParser(interpolation=None)
        unit.read(path)
        service = unit["Service"]
        capabilities[path.stem] = service["CapabilityBoundingSet"]
        if service["CapabilityBoundingSet"] != "CAP_NET_ADMIN":
            assert service["Type"] == "notify" and int(service["WatchdogSec"]) > 0, path.name
    assert {name: each for name, each in capabilities.items() if each} == {
        "pitlamp-api": "CAP_NET_BIND_SERVICE",
        "pitlamp-tunnel": "CAP_NET_ADMIN",
        "pitlamp-vpn": "CAP_NET_ADMIN",
    }


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    shutil.copytree(INFRA / "systemd", tmp_path, dirs_exist_ok=True)
    units = sorted(tmp_path.glob("*.service"))
    for unit in units:  # it checks that the program is there
        unit.write_text(unit.read_text().replace("/opt/pitlamp/bin/pitlamp", "/bin/true"))
    verify = [tool("systemd-analyze"), "verify", "--man=no", *units]
    done = subprocess.run(verify, capture_output=True, text=True)
    complaints = [line for line in done.stderr.splitlines() if "pitlamp" in line]
    assert (done.returncode, complaints) == (0, [])


def test_the_api_trusts_every_address_that_a_forwarder_may_call_from():
    """A name that is on two networks can resolve to either."""
    trusted = SERVICES["api"]["environment"]["PITLAMP_TRUSTED_PROXIES"].split(",")
    networks = [each for name in ("proxy", "vpn") for each in SERVICES[name]["networks"].values()]
    assert sorted(each.get("ipv4_address", "any") for each in networks) == sorted(trusted)
