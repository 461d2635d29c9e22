"""From an unknown bus to named and scaled history, as docs/commission.md has it."""

from pathlib import Path

import pytest

from tests.support.frames import read
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

MAP = "Address;Name;Type;Scale;Unit\n40001;Oil temperature;s16;0,1;°C\n40002;Energy;U32;1/100;kWh\n"
SITE = "version: 1\nassets:\n  - {unit: 7, name: Pump, duty: Dewatering, profile: pump.yaml}\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("vendor.csv").write_bytes(MAP.encode("cp1252"))
    Path("site.yaml").write_text(SITE)


def push(centre, text=None):
    if text:
        Path("site.yaml").write_text(text)
    return centre.admin("config", "push", "site.yaml", "--site", "Pit").stdout


def answered(centre, version):
    def standing():
        history = centre.get("/edges/1/configuration/history")
        return history["answered_version"] == version and history

    return eventually(standing)


def good(centre, asset, point):
    return [s["value"] for s in centre.history(asset, point) if s["quality"] == "good"]


def test_from_an_unknown_bus_to_named_values_from_before_the_profile(centre, services, wire):
    services.edge(wire.link, [centre.commission()])
    for temperature, energy in [(0xFFCE, 0xFFFE), (215, 0xFFFF)]:
        wire.send(read(7, 0, [temperature, 0, energy]))
        eventually(lambda energy=energy: centre.values("unit-7").get("hr.2") == energy)

    found = centre.admin("discover", "--site", "Pit", "--draft", "draft.yaml").stdout
    assert "== Unit 7 ==\nholding 0 to 2: read 2 times" in found
    assert "Stored as version 1" in push(centre, Path("draft.yaml").read_text())

    pitlamp("map", "import", "vendor.csv", "-o", "pump.yaml")
    assert "+    - {name: Oil temperature" in push(centre, SITE)
    assert answered(centre, 2)["running_version"] == 2
    eventually(lambda: wire.send(read(7, 0, [220, 1, 0])) or centre.values("Pump").get("Energy"))
    assert good(centre, "Pump", "Oil temperature") == [22]

    for _ in range(2):
        assert "were replaced" in centre.admin("decode-again", "--site", "Pit").stdout
        assert good(centre, "Pump", "Oil temperature") == [-5, 21.5, 22]
        assert good(centre, "Pump", "Energy") == [655.34, 655.35, 655.36]
    assert set(centre.assets()) == {"bus", "Pump"}
    assert centre.points("Pump")["Energy"]["unit"] == "kWh"
    assert centre.admin("audit").stdout.count("history.decoded_again") == 2

    wire.send(read(7, 0, [230, 1, 0]))
    eventually(lambda: good(centre, "Pump", "Oil temperature") == [-5, 21.5, 22, 23])
    assert centre.points("Pump")["Energy"]["quality"] == "good"


def test_no_frame_is_lost_to_a_change_and_the_last_good_version_stays(centre, services, wire):
    edge = services.edge(wire.link, [centre.commission()], reply_timeout=600, stale_after=600)
    pitlamp("map", "import", "vendor.csv", "-o", "pump.yaml")
    sent = []

    def poll():
        """It ends in the middle of a frame, so that each change comes inside one."""
        sent.append(len(sent) + 1)
        before, frames = read(7, 0, [sent[-1] - 1]), read(7, 0, [sent[-1]])
        wire.send((before[-3:] if sent[1:] else b"") + frames[:-3])

    eventually(lambda: poll() or centre.values("unit-7"))
    push(centre)
    eventually(lambda: poll() or centre.values("Pump"))
    assert "nothing to do" in push(centre, "# the same\n" + SITE.replace("7", "0x07"))

    push(centre, SITE.replace("name: Pump", "name: Other, source: elsewhere"))
    eventually(lambda: poll() or centre.get("/edges/1/configuration/history")["error"])
    assert answered(centre, 2)["running_version"] == 1
    assert "refused: unit 7 must name" in centre.admin("config", "history", "--site", "Pit").stdout

    def logged():
        named = [round(10 * value) for value in good(centre, "Pump", "Oil temperature")]
        return good(centre, "unit-7", "hr.0") + named

    eventually(lambda: logged() == sent[:-1])

    centre.server.stop()
    assert edge.stop() == 0
    edge.start()
    edge.says("running configuration 1")
    centre.server.start()
    centre.server.says("serving on")
    assert (
        "-- {unit: 7, name: Other" in centre.admin("config", "rollback", 1, "--site", "Pit").stdout
    )
    assert answered(centre, 3)["error"] is None
