"""From a bus to a bundle that is checked offline, as docs/reference/evidence.md has it."""

import json
import subprocess
import sys
import zipfile
from datetime import UTC, datetime
from pathlib import Path

from tests.support.bundles import packed, unpacked
from tests.support.decoding import decoded
from tests.support.frames import framed, read
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

SHEARER = {"unit": 7, "name": "Shearer", "profile": "protection-unit"}
WITHOUT_THE_CENTRE = """
import sys
sys.modules.update(dict.fromkeys(["pitlamp_services", "psycopg", "fastapi", "httpx2"]))
from pitlamp.cli import main
main()
"""


def poll(amperes, rating=100):
    return read(7, 0, [3, 0, 0, 0, 1000, 10 * amperes, 0, 40, 1, 1000, rating])


def test_an_overload_is_exported_and_checked(centre, services, wire, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = datetime.now(UTC).isoformat()
    edge = services.edge(wire.link, [centre.commission()], assets=[SHEARER])
    eventually(lambda: wire.send(poll(80)) or centre.values("Shearer").get("Current"))
    wire.send(poll(130))
    eventually(lambda: centre.values("Shearer")["Current"] == 130)
    wire.send(2 * framed("07 06 000a 0096") + poll(90, rating=150))
    eventually(lambda: centre.values("Shearer")["Current"] == 90)
    end = datetime.now(UTC).isoformat()
    asked = ("--site", "Pit", "--asset", "Shearer", "--from", start, "--to", end)

    centre.admin("evidence", "export", *asked, "-o", "bundle.zip")
    files = unpacked("bundle.zip")
    report = json.loads(files["report.json"])
    (overload,) = report["bounds"][1]["excursions"]
    assert [overload[key] for key in ("peak", "limit", "ended_unseen")] == [130, 100, False]
    assert {(c["point"], c["before"], c["after"]) for c in report["setting_changes"]} == {
        ("Nominal current", 100, 150),
        ("wrote.hr.10", None, 150),
    }
    assert report["gaps"][0]["reason"] == "no_data"
    assert "30 A above" in centre.admin("evidence", "report", *asked).stdout

    key = centre.admin("evidence", "key").stdout.strip()
    command = [sys.executable, "-c", WITHOUT_THE_CENTRE, "evidence", "verify", "bundle.zip"]
    checked = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "1 signed by the edge, 1 of them fixed by a head" in checked
    assert "anybody could have signed" in checked
    assert "anybody" not in pitlamp("evidence", "verify", "bundle.zip", f"--key={key}").stdout

    with zipfile.ZipFile("bundle.zip") as container:
        container.extractall("unpacked")
    assert any(1300 in (line.get("values") or []) for line in decoded("unpacked/segments"))

    milder = files["samples.csv"].replace(b"Current,130", b"Current,99")
    tampered = packed(Path("tampered.zip"), files | {"samples.csv": milder})
    refused = pitlamp("evidence", "verify", tampered, f"--key={key}", check=False)
    assert (refused.returncode, refused.stdout.startswith("samples.csv is changed")) == (1, True)

    assert edge.stop() == 0
    centre.admin("evidence", "export", *asked, "-o", "away.zip", "--without-raw-frames")
    assert "has no raw frames" in pitlamp("evidence", "verify", "away.zip").stdout
    assert len(centre.get("/audit", action="evidence.exported")["entries"]) == 2
