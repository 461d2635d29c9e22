"""A real edge's status, diagnosis, live traffic and archive, as an engineer sees them."""

import subprocess
from importlib.metadata import version

import pytest
from playwright.sync_api import expect

from pitlamp.health.rules import NO_ANSWER
from pitlamp_services.bus_view import monitor
from pitlamp_services.fleet import enrolment
from pitlamp_services.health import centre_alarms
from tests.support import needs
from tests.support.browsing import TABLET, errors_of
from tests.support.frames import ask, read, refuse
from tests.support.waiting import eventually

pytestmark = pytest.mark.browser


def test_from_a_finding_to_the_frames(
    db, http, admin, edge_id, drain, services, wire, page_of, tmp_path
):
    tshark = needs.tool("tshark")
    db.execute("UPDATE sites SET zone = 'Asia/Kolkata'")
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}
    services.edge(wire.link, [uplink], diagnose_every=1).says("listening on")
    page = page_of("manufacturer_admin")
    errors = errors_of(page)
    page.set_viewport_size(TABLET)

    def poll_until_shown(text):
        def is_shown():
            wire.send(read(7, 0, [4711, 2]) + 3 * (ask(9, 5, 1) + refuse(9)))
            drain()
            return page.get_by_text(text).count()

        eventually(is_shown)

    page.goto("/sites/1/bus")
    poll_until_shown("unit-9: It refused")
    (edge,) = admin.get("/sites/1/edges")
    assert edge["version"] == version("pitlamp")
    assert edge["backlog"] >= 0
    assert 0 <= edge["free_disk_percent"] <= 100

    assert not monitor.is_watched(db, edge_id)
    page.get_by_role("button", name="Watch").click()
    poll_until_shown("4711 2")
    expect(page.get_by_role("region", name="Frames")).to_contain_text("2: illegal address")
    page.screenshot(path=tmp_path / "bus.png")
    page.get_by_role("button", name="Stop").click()

    asset = next(each for each in admin.get("/sites/1/assets") if each["name"] == "unit-9")
    centre_alarms.raise_alarm(db, edge_id, asset["id"], "life", NO_ANSWER, "")
    (alarm_id,) = db.execute("SELECT id FROM alarms WHERE origin = 'life'").fetchone()
    page.emulate_media(color_scheme="dark")
    page.goto(f"/alarms/{alarm_id}/frames")
    poll_until_shown("The alarm began")
    expect(page.get_by_role("region", name="Frames")).to_contain_text(ask(9, 5, 1).hex(" "))
    page.screenshot(path=tmp_path / "frames.png")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download pcap").click()
    command = [tshark, "-n", "-r", download.value.path(), "-Tfields", "-e", "mbrtu.unit_id"]
    units = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert set(units.split()) == {"7", "9"}
    assert errors == []
