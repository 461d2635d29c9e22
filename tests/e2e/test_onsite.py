"""`pitlamp onsite` with a tablet on its segment, through an outage and a power cut."""

import json

import pytest
import yaml

from pitlamp_services.fleet import enrolment
from tests.support.fleet import subscribe
from tests.support.frames import read
from tests.support.health import rule
from tests.support.onsite import SITE_PASSWORD, configure
from tests.support.people import MAC
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

pytestmark = [pytest.mark.deploy, pytest.mark.faults]


def test_the_tablet_works_with_the_centre_away(
    segment, services, db, database_url, edge_id, people, drain, wire, tmp_path
):
    pc, tablet = segment
    at_centre = {"PITLAMP_DATA_DIR": str(tmp_path / "centre"), "PITLAMP_DATABASE_URL": database_url}
    on_pc = {"PITLAMP_DATA_DIR": str(tmp_path / "portal")}
    on_tablet = {"PITLAMP_KEY_FILE": str(tmp_path / "key.json"), "NO_PROXY": "*", "no_proxy": "*"}

    def at_the_tablet(*arguments, **options):
        return pitlamp(*arguments, env=on_tablet, inside=tablet.inside, **options).stdout

    def get(path):
        return json.loads(at_the_tablet("api", path))

    def at_the_centre(query):
        drain()
        return [row[0] for row in db.execute(query)]

    centre = services.start("serve", "--port", 8000, env=at_centre, inside=pc.inside)
    boss = people.enrolled("customer_admin")
    db.execute("UPDATE users SET requires_observed_mac = true")
    subscribe(db, 1, "Full")
    configure(db, edge_id, rule("High", when="A > 5"))
    url = "https://192.0.2.1:8420"
    pitlamp("admin", "onsite", "allow", "--site", "Pit", "--url", url, env=at_centre)

    uplink = {"url": "http://127.0.0.1:8000", "enrolment_token": enrolment.issue_token(db, edge_id)}
    config = {"version": 1, "sources": [{"port": str(wire.link)}], "uplinks": [uplink]}
    (tmp_path / "edge.yaml").write_text(yaml.safe_dump(config))
    site = services.start(
        "onsite", tmp_path / "edge.yaml", "--host", "0.0.0.0", env=on_pc, inside=pc.inside
    )
    site.says("answered the site's portal: allowed")
    site.says("running configuration 1")

    centre.kill()
    site.kill()
    site.start()
    site.says("serving on https")
    site.says("listening")
    wire.send(read(1, 0, [9]) * 3)

    link = pitlamp("admin", "onsite", "pass", boss.email, env=on_pc).stdout.strip()
    authority = tmp_path / "ca.pem"
    authority.write_text(pitlamp("admin", "ca", env=on_pc).stdout)
    at_the_tablet("login", link, "--ca-file", authority, "--scope", "write", input=SITE_PASSWORD)
    (alarm,) = eventually(lambda: get("/alarms"))
    points = {each["name"]: each for each in get(f"/assets/{alarm['asset_id']}/points")}
    assert (points["A"]["value"], points["A"]["quality"]) == (9, "good")
    samples = get(f"/points/{points['A']['id']}/samples")["samples"]
    assert [each["value"] for each in samples] == [9]
    at_the_tablet("api", "-X", "POST", f"/alarms/{alarm['id']}/acknowledge")
    assert at_the_centre("SELECT id FROM alarms") == []

    centre.start()
    acknowledgers = "SELECT acknowledged_by FROM alarms WHERE acknowledged_by IS NOT NULL"
    assert eventually(lambda: at_the_centre(acknowledgers)) == [f"{boss.email} (at edge pc)"]
    (sign_in,) = at_the_centre(
        "SELECT detail -> 'reported' FROM audit_log"
        " WHERE action = 'onsite.reported.sign_in.completed'"
    )
    assert (sign_in["mac"], sign_in["mac_evidence"]) == (MAC, "observed")
    assert site.stop() == 0
    assert "Traceback" not in site.output()
