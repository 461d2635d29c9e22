"""Commands from a browser and the API to a real edge, and on to a Modbus server."""

from contextlib import closing
from importlib.metadata import version

import pytest
import yaml
from playwright.sync_api import expect

from pitlamp_services.commands import display
from pitlamp_services.fleet import enrolment
from tests.support.browsing import errors_of
from tests.support.commands import ALLOWED, Machine
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

pytestmark = pytest.mark.polling


@pytest.fixture
def machine(tmp_path):
    with closing(Machine(tmp_path)) as machine:
        yield machine
        machine.may_answer.set()


@pytest.fixture
def agent(db, http, edge_id, services, machine, tmp_path):
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}
    config = {"version": 1, "sources": [machine.source], "writes": [ALLOWED], "uplinks": [uplink]}
    (tmp_path / "edge.yaml").write_text(yaml.safe_dump(config))
    return services.start("edge", "run", tmp_path / "edge.yaml")


@pytest.fixture
def asset_id(db, agent, drain):
    def once_offered():
        drain()
        query = "SELECT id FROM assets, command_channels WHERE name = 'Machine' AND run IS NOT NULL"
        return db.execute(query).fetchone()

    return eventually(once_offered).id


@pytest.mark.faults
def test_a_write_that_is_in_flight_at_kill_9_is_unknown_and_not_repeated(
    db, people, agent, asset_id, machine, tmp_path
):
    engineer = people.signed_in("service_engineer", sites=[1])
    people.signed_in("customer_admin").send("PUT", "/sites/1/write-consent", hours=1)

    def write(value):
        body = {"point": "Set point", "value": value, "reason": "Trial", "expires_in": 600}
        return engineer.send("POST", f"/assets/{asset_id}/writes", **body)["id"]

    def reaches(command_id, state):
        eventually(lambda: engineer.get(f"/commands/{command_id}")["state"] == state)

    machine.may_answer.clear()
    interrupted = write(42)
    eventually(lambda: machine.written)
    reaches(interrupted, "received")
    agent.kill()
    machine.may_answer.set()

    # As a centre that was restored from a backup would have it.
    db.execute("UPDATE commands SET state = 'waiting'")
    heard = len(machine.requests)
    agent.start()
    reaches(interrupted, "unknown")
    eventually(lambda: len(machine.requests) > heard)
    reaches(write(43), "done")
    assert machine.written == [42, 43]

    assert agent.stop() == 0
    lines = pitlamp("edge", "commands", tmp_path / "edge.yaml").stdout.splitlines()
    assert "write Machine Set point 42  unknown" in lines[1]
    assert lines[2].endswith("Trial; read back 43")


@pytest.mark.browser
def test_from_consent_to_a_new_set_point(db, page_of, asset_id, machine, drain, tmp_path):
    customer, engineer = page_of("customer_admin"), page_of("service_engineer", sites=[1])
    errors = errors_of(customer, engineer)
    for page in (customer, engineer):
        page.set_viewport_size({"width": 820, "height": 900})
        page.on("dialog", lambda dialog: dialog.accept())

    def press(page, button):
        with page.expect_navigation():
            page.get_by_role("button", name=button).click()

    def sees(page, *texts):
        for text in texts:
            expect(page.get_by_role("main")).to_contain_text(text)

    customer.goto("/sites/1/commands")
    press(customer, "Give consent")
    sees(customer, "may change settings here until")

    engineer.goto(f"/assets/{asset_id}")
    eventually(lambda: display.by_edge(db) == {1: ["Machine"]})
    machine.holding[0] = 4711
    press(engineer, "Read now")
    sees(engineer, "Carried out")
    eventually(lambda: drain() or engineer.get_by_text("4711").count())

    engineer.locator("summary").click()
    engineer.get_by_label("Value, from 10 to 90").fill("85")
    engineer.get_by_label("Reason").fill("More <pressure>")
    press(engineer, "Write it")
    sees(engineer, "Read back differently", "Read back: 80")
    sees(customer, "Change Set point of Machine to 85", "More <pressure>", "Read back: 80")
    engineer.locator("summary").click()
    engineer.screenshot(path=tmp_path / "asset.png")
    customer.screenshot(path=tmp_path / "customer.png")
    press(customer, "Withdraw consent")
    sees(customer, "cannot be changed from afar")

    engineer.goto("/sites/1/commands")
    press(engineer, "Fetch diagnostics")
    sees(engineer, version("pitlamp"))
    expect(engineer.get_by_role("row", name="modbus_poller")).to_contain_text("Online 1")
    engineer.screenshot(path=tmp_path / "diagnostics.png")
    engineer.goto("/sites/1/commands")
    press(engineer, "Restart bus")
    expect(engineer.get_by_role("row", name="Restart bus")).to_contain_text("Carried out")
    engineer.screenshot(path=tmp_path / "site.png")
    press(engineer, "Fetch logs")
    sees(engineer, "command restart by")
    assert (machine.written, errors) == ([85], [])
