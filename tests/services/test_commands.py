"""The centre's side of commands, with an edge that is driven by hand."""

import socket
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from pitlamp_services.commands import display, ordering, records
from pitlamp_services.commands.long_poll import LongPolls
from tests.support.batches import payload
from tests.support.fleet import stocked_site
from tests.support.people import refusal
from tests.support.waiting import eventually

pytestmark = pytest.mark.polling

RUN = str(uuid4())
LARGE = 2**63 + 1
OFFER = {"writable": [{"asset": "Pit pump", "point": "Flow", "min": "-5", "max": str(LARGE)}]}


class Site:
    def __init__(self, db, people, edge):
        self.db, self.edge = db, edge
        self.ids = stocked_site(db, "Coal Ltd", "Pit")
        self.engineer = people.signed_in("service_engineer", sites=[self.ids.site_id])
        self.customer = people.signed_in("customer_admin")
        self.poll(offer=OFFER)

    def call(self, **body):
        headers = {"Authorization": f"Bearer {self.edge.token}"}
        return self.edge.http.post("/sync/v1/commands", json=body, headers=headers)

    def poll(self, reports=(), **poll):
        return self.call(reports=reports, poll={"run": RUN} | poll).raise_for_status().json()

    def hold(self, threads, **poll):
        """Returns once the centre has the call."""
        before = self.newest_poll()
        body = {"run": RUN, "wait_seconds": 50} | poll
        held = threads.submit(self.call, poll=body)
        eventually(lambda: self.newest_poll() != before)
        return held

    def newest_poll(self):
        return self.db.execute("SELECT poll FROM command_channels").fetchone()

    def report(self, command, state, **more):
        self.call(reports=[{"id": command["id"], "state": state} | more]).raise_for_status()

    def consent(self, hours=1):
        return self.customer.call("PUT", "/sites/1/write-consent", hours=hours)

    def write(self, **changes):
        body = {"point": "Flow", "value": 7, "reason": "Trial"} | changes
        return self.engineer.call("POST", "/assets/1/writes", **body)

    def states(self):
        return [each["state"] for each in self.customer.get("/sites/1/commands")][::-1]

    def let_time_pass(self, seconds):
        self.db.execute(
            "UPDATE commands SET expires_at = expires_at - %s * interval '1s'", [seconds]
        )
        records.close_overdue(self.db)


@pytest.fixture
def site(db, people, edge):
    return Site(db, people, edge)


@pytest.fixture
def threads():
    threads = ThreadPoolExecutor(2)
    yield threads
    threads.shutdown(wait=False)


def test_a_write_needs_a_reason_the_allow_list_and_consent(site):
    assert refusal(site.write()) == (403, "consent_required")
    assert site.consent(73).status_code == 422
    site.consent(0.1).raise_for_status()
    for changes in ({"point": "Other"}, {"value": "-5.001"}, {"value": LARGE + 1}):
        assert refusal(site.write(**changes)) == (403, "not_allowed")
    bad_values = ({"value": each} for each in ("NaN", "1e999", "7,5", True, "1." + "0" * 200))
    bad_reasons = ({"reason": each} for each in (" ", "a\0b", "x" * 1001, None))
    for changes in (*bad_values, *bad_reasons, {"expires_in": 3601}, {"expire_in": 5}):
        assert site.write(**changes).status_code == 422, changes
    assert site.states() == []

    made = site.write(value=str(LARGE), expires_in=3600).json()
    assert made["expires_at"] == site.customer.get("/sites/1/write-consent")["ends_at"]
    site.consent(0.05).raise_for_status()
    (command,) = site.poll()["commands"]
    assert command["task"]["value"] == "9223372036854775809"
    assert 0 < command["seconds_left"] < 180, "it ends with the shortened consent"


def test_what_has_changed_since_the_order_stops_a_write(site, admin):
    site.consent()
    site.write()
    site.customer.send("DELETE", "/sites/1/write-consent")
    assert site.states() == ["cancelled"]

    site.consent()
    site.write()
    site.db.execute("UPDATE write_consents SET ends_at = now()")
    assert site.poll()["commands"] == []

    site.consent()
    site.customer.send("POST", f"/commands/{site.write().json()['id']}/cancel")
    site.write()
    admin.send("PATCH", f"/users/{site.engineer.id}", site_ids=[])
    assert site.poll()["commands"] == []
    assert site.states() == ["cancelled"] * 4


def test_a_lost_answer_never_repeats_a_write_and_a_late_report_replaces_unknown(site):
    site.consent()
    site.write()
    site.engineer.send("POST", "/edges/1/commands", kind="restart", source="bus")
    site.engineer.send("POST", "/assets/1/read-now")
    write, _, read = site.poll()["commands"]
    assert [again["id"] for again in site.poll()["commands"]] == [read["id"]]
    assert site.poll([{"id": read["id"], "state": "received"}])["commands"] == []
    assert refusal(site.engineer.call("POST", "/commands/1/cancel")) == (409, "not_waiting")

    site.write()
    site.db.execute("UPDATE commands SET expires_at = now()")
    assert site.poll()["commands"] == [], "even before the worker has closed it"
    site.let_time_pass(0)
    assert site.states() == ["sent", "sent", "received", "expired"]
    site.let_time_pass(60)
    assert site.states() == ["unknown", "unknown", "unknown", "expired"]

    for state in ("differs", "differs", "received", "unknown"):
        site.report(write, state, read_back="6")
    found = site.customer.get("/commands/1")
    assert [step["state"] for step in found["history"]] == ["waiting", "sent", "unknown", "differs"]
    assert found["read_back"] == "6"
    entries = [
        e for e in site.customer.get("/audit")["entries"] if e["detail"].get("command") == 1
    ][::-1]
    assert [(entry["action"], entry["actor"]) for entry in entries] == [
        ("command.ordered", site.engineer.email),
        ("command.sent", "pitlamp"),
        ("command.unknown", "pitlamp"),
        ("command.differs", "edge pc"),
    ]
    assert entries[0]["detail"].items() >= {"value": "7", "reason": "Trial"}.items()


def test_an_edge_reports_only_for_itself_and_local_writes_count_once(site, admin):
    quarry = stocked_site(site.db, "Gravel Ltd", "Quarry")
    theirs = admin.send("POST", f"/edges/{quarry.edge_id}/commands", kind="logs")
    assert site.poll()["commands"] == []
    site.report({"id": site.db.execute("SELECT uuid::text FROM commands").fetchone()[0]}, "done")
    assert admin.get(f"/commands/{theirs['id']}")["state"] == "waiting"

    local = {"time": 0, "actor": "<b>scada", "asset": "Pit pump", "point": "Flow", "value": "3"}
    for _ in range(2):
        site.report({"id": RUN}, "done", local=local, read_back="3")
    assert site.states() == ["done"]
    entries = [
        e for e in site.customer.get("/audit")["entries"] if e["action"].startswith("command")
    ]
    assert [entry["actor"] for entry in entries] == ["<b>scada (at edge pc)"]
    html = site.customer.http.get("/sites/1/commands", headers={"Accept-Language": "de"}).text
    assert "Flow von Pit pump auf 3 setzen" in html
    assert "&lt;b&gt;scada" in html


def test_a_held_call_ends_at_news_and_only_the_newest_gets_commands(site, threads):
    def has_commands():
        site.edge.sequence += 1
        return site.edge.post(payload([], site.edge.sequence)).json()["has_commands"]

    assert site.poll(run=str(uuid4()), wait_seconds=50)["wants_offer"]
    assert not has_commands()
    site.engineer.send("POST", "/edges/1/commands", kind="logs")
    assert has_commands()
    site.report(site.poll()["commands"][0], "done", output={"logs": ["a private line"]})
    assert not has_commands()
    assert "a private line" in site.engineer.http.get("/commands/1").text
    assert "a private line" not in site.customer.http.get("/commands/1").text

    older, newer = site.hold(threads), site.hold(threads)
    site.engineer.send("POST", "/edges/1/commands", kind="restart", source="bus")
    assert len(newer.result().json()["commands"]) == 1

    held = site.hold(threads)
    with site.customer.http.stream("GET", "/assets/1/live"):
        assert held.result().json()["on_display"] == ["Pit pump"]
    assert older.result().json()["commands"] == []
    assert has_commands()
    held = site.hold(threads, on_display=["Pit pump"])
    site.db.execute("UPDATE displays SET ends_at = now()")
    assert held.result().json()["on_display"] == []

    held = site.hold(threads)
    site.engineer.send("POST", "/edges/1/revoke")
    site.customer.send("POST", "/assets/1/display")
    assert refusal(held.result()) == (401, "invalid_token")
    assert display.by_edge(site.db) == {1: ["Pit pump"]}


def test_a_write_is_not_handed_to_an_edge_that_has_hung_up(site, monkeypatch):
    answered, answer = [], LongPolls.answer

    async def noted(*arguments):
        answered.append(await answer(*arguments))
        return answered[-1]

    monkeypatch.setattr(LongPolls, "answer", noted)
    site.consent()
    body = f'{{"poll": {{"run": "{RUN}", "wait_seconds": 50}}}}'
    url, before = site.edge.http.base_url, site.newest_poll()
    with socket.create_connection((url.host, url.port)) as connection:
        connection.sendall(
            f"POST /sync/v1/commands HTTP/1.1\r\nHost: centre\r\nContent-Length: {len(body)}\r\n"
            f"Content-Type: application/json\r\nAuthorization: Bearer {site.edge.token}\r\n"
            f"\r\n{body}".encode()
        )
        eventually(lambda: site.newest_poll() != before)
    site.write()
    eventually(lambda: len(answered) == 1)
    assert len(site.poll(wait_seconds=50)["commands"]) == 1


def test_commands_are_limited_in_number_and_pace(site, monkeypatch):
    def order():
        return site.engineer.call("POST", "/edges/1/commands", kind="diagnostics")

    monkeypatch.setattr(ordering, "MOST_OPEN", 2)
    monkeypatch.setattr(ordering, "MOST_A_MINUTE", 3)
    assert [order().status_code for _ in range(3)] == [202, 202, 429]
    site.let_time_pass(60)
    assert [order().status_code for _ in range(2)] == [202, 429]
    assert "a minute" in order().text
    assert site.engineer.call("POST", "/edges/1/commands", kind="restart").status_code == 422
