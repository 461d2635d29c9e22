import csv
import re
import signal
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

import httpx2
import psutil
import pytest
from playwright.sync_api import expect

from pitlamp_services.web.listening import LOOPBACK, listen
from tests.support.frames import reads_by_brute_force
from tests.support.needs import public_data
from tests.support.people import PASSWORD, Person
from tests.support.processes import pitlamp
from tests.support.waiting import eventually


def exported(data_dir):
    return list(csv.DictReader(pitlamp("export", "--data-dir", data_dir).stdout.splitlines()))


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


class Demo:
    def __init__(self, services, data_dir, port=0, history=0):
        options = ["--data-dir", data_dir, "--port", port, "--history", history, "--site=mine"]
        self.service = services.start("demo", *options)
        self.url = self.service.says(r"http://127\.0\.0\.1:\d+")[0]
        self.service.says("customer viewer")
        self.links = dict(
            re.findall(r"^  (\w+ \w+) +(http\S+)", self.service.output(), re.MULTILINE)
        )

        with httpx2.Client(base_url=self.url, trust_env=False) as http:
            viewer = Person(http, "viewer@mine.example")
            assert viewer.call("GET", "/sites").status_code == 401, "the demo has no back door"
            viewer.redeem(self.links["customer viewer"]).raise_for_status()
            viewer.sign_in().raise_for_status()
            eventually(lambda: "Shearer" in viewer.http.get("/").text)
        self.family = psutil.Process(self.service.process.pid).children(recursive=True)


def test_a_replayed_capture_gives_every_change_of_every_register(tmp_path):
    capture = public_data("captures/solar_inverter.bin")
    reads = list(reads_by_brute_force(capture.read_bytes()))
    expected, latest = [], {}
    for unit, _, first, values in reads:
        for address, value in enumerate(values, first):
            if latest.get((unit, address)) != value:
                latest[unit, address] = value
                expected.append((f"unit-{unit}", f"ir.{address}", str(value), "good"))

    pitlamp("demo", "--data-dir", tmp_path, "--replay", capture, "--once")
    rows = exported(tmp_path)

    assert len(reads) == 11_338
    changes = [(r["asset"], r["point"], r["value"], r["quality"]) for r in rows]
    assert [change for change in changes if change[1].startswith("ir.")] == expected
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)

    online = defaultdict(list)
    for asset, point, value, quality in changes:
        if (point, quality) == ("online", "good"):
            online[asset].append(value)
    assert [online[f"unit-{unit}"] for unit in range(1, 11)] == [["1"]] + [["0"]] * 9


def test_it_listens_on_loopback_only_and_leaves_no_process_behind(services, tmp_path):
    demo = Demo(services, tmp_path / "data")
    assert {"postgres", "valkey-server"} <= {process.name() for process in alive(demo.family)}
    addresses = set()
    for process in demo.family:
        with suppress(psutil.NoSuchProcess):
            addresses |= {connection.laddr.ip for connection in process.net_connections()}
    assert addresses == {"127.0.0.1"}
    assert "already running" in pitlamp("demo", "--data-dir", tmp_path / "data", check=False).stderr

    assert demo.service.stop(signal.SIGINT) == 0
    assert alive(demo.family) == []


def test_a_second_start_keeps_the_data_after_kill_9(services, tmp_path):
    first = Demo(services, tmp_path / "data")
    before = exported(tmp_path / "data")
    first.service.kill()
    second = Demo(services, tmp_path / "data")

    def shearer_online():
        rows = exported(tmp_path / "data")
        assert all(row in rows for row in before)
        return [
            row["value"] for row in rows if (row["asset"], row["point"]) == ("Shearer", "online")
        ]

    eventually(lambda: shearer_online() == ["1", "0", "1"])

    second.service.kill()
    for process in second.family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    Demo(services, tmp_path / "data")
    eventually(lambda: shearer_online() == ["1", "0", "1", "0", "1"])


def test_a_busy_port_is_named(tmp_path):
    with listen(LOOPBACK, 0) as taken:
        port = taken.getsockname()[1]
        result = pitlamp("demo", "--data-dir", tmp_path, "--port", port, check=False)
    assert f"port {port}: Address already in use" in result.stderr


@pytest.mark.browser
def test_the_page_is_live_and_says_when_it_is_not(services, tmp_path, browser):
    demo, page, errors = Demo(services, tmp_path / "data"), browser.new_page(), []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    assert len(demo.links) == 4
    page.goto(demo.links["service engineer"])
    page.get_by_label("Choose a password").fill(PASSWORD)
    page.get_by_role("button", name="Continue").click()

    shearer = page.get_by_role("article").filter(has_text="Shearer")
    expect(shearer).to_contain_text("Online")
    expect(shearer).not_to_have_text(shearer.text_content())

    page.get_by_role("link", name="Shearer", exact=True).click()
    expect(page.get_by_role("row", name="Nominal voltage")).to_contain_text("3300 V")
    assert errors == []

    assert demo.service.stop(signal.SIGTERM) == 0
    assert alive(demo.family) == []
    expect(page.get_by_role("alert")).to_contain_text("connection is lost")


@pytest.mark.polling
def test_the_second_customer_sees_only_its_own_and_can_let_an_engineer_write(services, tmp_path):
    demo = services.start("demo", "--data-dir", tmp_path / "data", "--port=0", "--history=0")
    with httpx2.Client(base_url=demo.says(r"http://[\d.:]+")[0], trust_env=False) as http:
        customer = Person(http, "admin@water.example")
        engineer = Person(http, "engineer@maker.example")
        for person, role in ((customer, "administrator, Demo Water"), (engineer, "engineer")):
            person.redeem(demo.says(rf"{role} +(http\S+)")[1]).raise_for_status()
            person.sign_in().raise_for_status()

        (site,) = customer.get("/sites")
        assert {"Demo mine", site["name"]} <= {each["name"] for each in engineer.get("/sites")}
        customer.send("PUT", f"/sites/{site['id']}/write-consent", hours=1)

        def online(name):
            assets = customer.get(f"/sites/{site['id']}/assets")
            return next((a for a in assets if (a["name"], a["state"]) == (name, "online")), None)

        def reads(asset, name, value):
            points = customer.get(f"/assets/{asset['id']}/points")
            return (name, value) in [(point["name"], point["value"]) for point in points]

        def is_written(asset, point, value):  # the radio may lose it, and then one asks again
            commands = customer.get(f"/sites/{site['id']}/commands")
            if not {"waiting", "sent", "received"} & {command["state"] for command in commands}:
                path = f"/assets/{asset['id']}/writes"
                engineer.call("POST", path, point=point, value=value, reason="A dry summer")
                time.sleep(1)
            return reads(asset, point, value)

        for name, point, value in (
            ("Station 1", "Level set point", 72.5),
            ("Dosing skid", "Dose set point", 1.25),
        ):
            asset = eventually(partial(online, name))
            eventually(partial(is_written, asset, point, value))
        eventually(partial(online, "Station 20"))

        (works,) = (each for each in engineer.get("/sites") if each["name"] == "Coil store")
        eventually(lambda: len(engineer.get(f"/sites/{works['id']}/assets")) == 5)
        assert "Gas detector" in engineer.http.get(f"/sites/{works['id']}").text


def test_an_empty_capture_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    result = pitlamp("demo", "--replay", "empty", "--once", cwd=tmp_path, check=False)
    assert "empty is empty" in result.stderr


def test_the_mines_stories_raise_their_alarms(services, tmp_path):
    Demo(services, tmp_path / "data", history=8)

    def alarms():
        listed = pitlamp("admin", "alarms", "--data-dir", tmp_path / "data").stdout
        rows = (re.split(r"  +", line.strip()) for line in listed.splitlines()[1:])
        return "wearing out" in listed and {(row[3], row[5]) for row in rows}

    assert eventually(alarms) >= {
        ("Stage loader", "Low supply voltage"),
        ("Shearer", "Overloaded"),
        ("Belt conveyor", "Earth fault trip"),
        ("Face conveyor", "Contactor wearing out"),
        ("Dewatering pump", "Not answering"),
    }
