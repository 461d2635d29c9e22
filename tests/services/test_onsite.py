import json
import re
import subprocess
from uuid import uuid4

import pytest
from fastapi.routing import iter_route_contexts

from pitlamp import onsite
from pitlamp.errors import PitlampError
from pitlamp.onsite import Message, Outgoing
from pitlamp_edge.uplink.centre import RefusedError
from pitlamp_services.audit import log as audit
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.identity import devices, links, passwords, users
from pitlamp_services.onsite import allowing, answering, calling, passes
from pitlamp_services.tls.certificates import Authority
from pitlamp_services.web.app import create_app
from tests.support import needs
from tests.support.batches import sample
from tests.support.browsing import TABLET, Reader
from tests.support.fleet import stocked_site, subscribe
from tests.support.health import online, rule
from tests.support.onsite import Side, configure, pair_of
from tests.support.people import PASSWORD, refusal

pytestmark = pytest.mark.deploy

START = online("unit-1", 0)
FIRST, GONE, SECOND = sample("A", 10, 9), sample("A", 20, 0), sample("A", 5000, 9)
ACKNOWLEDGERS = "SELECT acknowledged_by FROM alarms ORDER BY raised_at"


@pytest.fixture
def pair(databases, template_database, db, http, people, waker, tmp_path):
    stocked_site(db, "Gravel Ltd", "Quarry")  # so that ids differ between the sides
    edge_id = registry.ensure_edge(db, registry.site_named(db, "Pit"), "pc").id
    configure(db, edge_id, rule("High", "red", when="A > 5", fold_within=60))
    subscribe(db, 1, "Full")
    with (
        databases.new(template_database) as name,
        pair_of(Side(db, edge_id), str(http.base_url), databases.url(name), waker, tmp_path) as two,
    ):
        two.allow()
        yield two


def call_centre(pair, **call):
    return pair.to_centre.carry(onsite.EXCHANGE_PATH, Message({"version": 1} | call), Message).root


def test_the_copy_holds_only_this_sites_people_and_no_way_into_the_centre(pair, db, people):
    theirs = [
        people.enrolled("manufacturer_admin"),
        people.enrolled("service_engineer", sites=[1]),
        people.enrolled("customer_viewer"),
    ]
    others = [
        people.enrolled("service_engineer", sites=[2]),
        people.enrolled("customer_admin", "Gravel Ltd"),
    ]
    copy = call_centre(pair)
    assert [user["email"] for user in copy["people"]["users"]] == [each.email for each in theirs]
    secrets = pair.centre.column("SELECT hash FROM passwords UNION SELECT thumbprint FROM devices")
    for word in ["Quarry", "Gravel", "argon2", *secrets, *(each.email for each in others)]:
        assert word not in json.dumps(copy)
    assert call_centre(pair, have=copy["digests"]) == {"version": 1}

    allowing.withdraw(db, registry.get_edge(db, pair.centre.edge_id))
    assert call_centre(pair) == {"version": 1, "is_allowed": False}
    with pytest.raises(RefusedError, match="version"):
        call_centre(pair, version=2)
    with pytest.raises(PitlampError, match="is a centre's"):
        calling.found_portal(db)


def test_a_pass_works_once_for_its_device_and_needs_no_contact(pair, db, people, monkeypatch):
    viewer, boss = people.signed_in(), people.signed_in("customer_admin")
    stranger = people.signed_in("customer_admin", "Gravel Ltd")
    pair.exchange()
    tablet, link = pair.tablet_of(viewer), pair.pass_for(viewer, boss)

    assert refusal(tablet.step_one(password=PASSWORD)) == (401, "wrong_credentials")
    at = link.index("#") + 30
    altered = link[:at] + ("A" if link[at] != "A" else "B") + link[at + 1 :]
    for bad in (altered, link[:-4], link + "=", "#pass1_é"):
        assert refusal(tablet.redeem(bad)) == (401, "invalid_link")
    assert refusal(viewer.redeem(link)) == (401, "invalid_link"), "it is nothing at the centre"
    tablet.redeem(link).raise_for_status()
    assert refusal(pair.tablet_of(viewer).redeem(link)) == (401, "invalid_link")
    assert refusal(pair.tablet_of(viewer).sign_in()) == (403, "device_not_enrolled")
    tablet.sign_in().raise_for_status()
    assert [site["name"] for site in tablet.get("/sites")] == ["Pit"]

    wanted = {"edge_id": pair.centre.edge_id}
    for asker, owner in ((viewer, boss), (stranger, stranger)):
        assert asker.call("POST", f"/devices/{owner.device_id}/passes", **wanted).status_code == 404
    with pytest.raises(PitlampError, match="no portal"):
        passes.issue_at_centre(db, pair.centre.edge_id, devices.get(db, stranger.device_id), 0)

    by_the_boss = pair.pass_for(viewer, boss)
    users.revoke(db, users.get(db, boss.id))
    pair.exchange()
    assert refusal(tablet.redeem(by_the_boss)) == (401, "invalid_link")

    device = devices.get(pair.site.db, viewer.device_id)
    tablet.redeem(passes.issue_on_site(pair.site.db, device)).raise_for_status()
    from_the_old_pc = passes.issue_on_site(pair.site.db, device)
    pair.enrol_pc(pair.centre.edge_id, "successor")
    pair.exchange()
    assert refusal(tablet.redeem(from_the_old_pc)) == (401, "invalid_link")
    monkeypatch.setattr(links, "INVITATION_LIFETIME", -links.INVITATION_LIFETIME)
    assert refusal(tablet.redeem(pair.pass_for(viewer))) == (401, "invalid_link")


def test_changes_at_the_centre_follow(pair, db, people):
    staying, lost, reset = (people.signed_in() for _ in range(3))
    moved = people.signed_in("service_engineer", sites=[1])
    kept, *ended = (pair.signed_in(each) for each in (staying, lost, reset, moved))
    pair.site.store(START, FIRST, until=30)
    assert kept.call("GET", "/assets/1/points").status_code == 200
    moved.send("POST", "/sites/1/maintenance", hours=1, reason="Repairs")

    devices.revoke(db, devices.get(db, lost.device_id))
    passwords.save(db, reset.id, passwords.hash_of_new("another long password"))
    users.change(db, users.get(db, moved.id), users.UserChange(site_ids=[2]))
    db.execute("UPDATE subscriptions SET tier_id = 1")
    registry.set_zone(db, 1, "Europe/London")
    pair.exchange()

    for tablet in ended:
        assert tablet.call("GET", "/sites").status_code == 401
        assert refusal(tablet.step_one()) == (401, "wrong_credentials")
    assert pair.site.column("SELECT user_id FROM passwords") == [staying.id]
    assert refusal(kept.call("GET", "/assets/1/points")) == (403, "tier_required")
    assert [(a["zone"], a["code"]) for a in kept.get("/alarms")] == [("Europe/London", "High")]
    assert [work["reason"] for work in kept.get("/sites/1/maintenance")] == ["Repairs"]


def test_the_portal_closes_and_says_why(pair, db, people):
    def is_closed(because):
        cause = tablet.call("GET", "/sites").json()["error_description"]
        return because in cause and because.replace("'", "&#39;") in pair.http.get("/sign-in").text

    viewer = people.signed_in()
    tablet = pair.tablet_of(viewer)
    assert is_closed("not heard from the centre yet")
    tablet = pair.signed_in(viewer)

    pair.site.db.execute("UPDATE onsite_portal SET heard_at = now() - interval '29 days'")
    tablet.sign_in().raise_for_status()
    pair.site.db.execute("UPDATE onsite_portal SET heard_at = now() - interval '31 days'")
    assert is_closed("for too long")
    assert refusal(tablet.step_one()) == (403, "portal_closed")
    pair.exchange()
    assert tablet.get("/sites")

    enrolment.revoke(db, pair.centre.edge_id)
    for _ in range(2):
        with pytest.raises(RefusedError):
            pair.exchange()
    assert is_closed("refused this PC's key")

    pair.enrol_pc(1, "at the quarry")
    pair.exchange()
    assert is_closed("has not allowed it")
    assert pair.site.column("SELECT email FROM users") == []
    pair.allow(1)
    people.enrolled("customer_admin", "Gravel Ltd")
    pair.exchange()
    assert is_closed("history of another edge")
    assert pair.site.column("SELECT email FROM users") == []


def test_what_was_done_goes_up_once_though_ahead_of_the_backlog(pair, people):
    boss = people.signed_in("customer_admin")
    tablet, centre, site = pair.signed_in(boss), pair.centre, pair.site
    centre.store(START, FIRST, until=15)
    site.store(START, FIRST, GONE, SECOND, until=5010)
    tablet.send("POST", "/alarms/2/acknowledge")
    tablet.send("POST", "/alarms/2/shelve", hours=2, reason="Fitter called")

    lost = pair.to_portal.carry(onsite.CALL_PATH, Message({}), Outgoing).call
    call_centre(pair, **lost.root)
    pair.exchange()
    assert site.column("SELECT id FROM onsite_outbox") == []
    assert centre.column(ACKNOWLEDGERS) == [None], "the earlier alarm only looks active"

    centre.store(GONE, SECOND, until=5010)
    marked = f"{boss.email} (at edge pc)"
    assert centre.column(ACKNOWLEDGERS) == [None, marked]
    assert boss.get("/alarms/2")["state"] == "shelved"
    assert [(c["author"], c["text"]) for c in boss.get("/alarms/2/comments")] == [
        (marked, "Shelved for 2 hours: Fitter called")
    ]
    reported = boss.get("/audit", action="onsite.reported.")["entries"]
    *local, before_it_was_a_portal = tablet.get("/audit")["entries"]
    assert before_it_was_a_portal["action"] == "site.added"
    assert [entry["action"].removeprefix("onsite.reported.") for entry in reported] == [
        entry["action"] for entry in local
    ]
    assert {entry["actor"] for entry in reported[:3]} == {marked}

    boss.send("POST", "/alarms/1/acknowledge")
    boss.send("POST", "/alarms/2/shelve", hours=0, reason="Mended")
    for _ in range(3):
        pair.exchange()
    assert site.column(ACKNOWLEDGERS) == [boss.email, boss.email]
    assert tablet.get("/alarms/2")["state"] == "acknowledged"
    for side in (site, centre):
        assert len(side.column("SELECT text FROM alarm_comments")) == 2, "nothing echoes"
        assert side.column("SELECT 1 FROM onsite_outbox UNION SELECT 1 FROM onsite_deeds") == []


def test_an_alarm_older_than_the_portal_is_the_same_alarm(pair, people):
    boss = people.signed_in("customer_admin")
    pair.centre.db.execute("DELETE FROM onsite_edges")
    pair.centre.store(START, FIRST, until=6000)
    boss.send("POST", "/alarms/1/acknowledge")
    pair.allow()
    pair.exchange()
    pair.site.store(online("unit-1", 4999), SECOND, until=6000)
    assert pair.site.column(ACKNOWLEDGERS) == [boss.email]


def test_a_fault_that_came_back_is_not_acknowledged_by_an_older_word(pair):
    pair.centre.store(START, FIRST, GONE, sample("A", 40, 9), until=50)
    for seconds, expected in ((5, None), (35, "ann (at edge pc)")):
        query = "SELECT raised_at, raised_at + %s * interval '1 second' AS at FROM alarms"
        raised_at, at = map(str, pair.centre.db.execute(query, [seconds]).fetchone())
        alarm = {"asset": "unit-1", "code": "High", "raised_at": raised_at}
        body = {"kind": "acknowledged", "alarm": alarm, "at": at, "by": "ann"}
        call_centre(pair, items=[{"id": str(uuid4()), "body": body}])
        assert pair.centre.column(ACKNOWLEDGERS) == [expected]


def test_bad_items_hold_up_nothing_and_reach_no_other_edge(pair, db, monkeypatch):
    configure(db, 1, rule("High", when="A > 5"))
    Side(db, 1).store(START, FIRST, until=30)
    at = str(pair.centre.column("SELECT raised_at FROM alarms")[0])
    said = {"at": at, "by": "ann", "alarm": {"asset": "unit-1", "code": "High", "raised_at": at}}
    entry = said | {"kind": "audit", "action": "user.added", "is_for_customer": True, "detail": {}}
    bodies = [
        {"kind": "make_me_admin"},
        entry | {"detail": {"text": ["\0"]}},
        entry | {"at": "9999-12-31T23:59:59-12:00"},
        said | {"kind": "commented", "text": "\0"},
        said | {"kind": "acknowledged"},
        entry,
    ]
    items = [{"id": str(uuid4()), "body": body} for body in bodies]
    assert call_centre(pair, items=items)["received"] == [item["id"] for item in items]
    assert pair.centre.column(ACKNOWLEDGERS) == [None]
    assert [(e.action, e.organisation_id) for e in audit.newest(db, 5)] == [
        ("onsite.reported.user.added", 1),
        *[("onsite.unreadable", None)] * 4,
    ]

    pair.exchange()
    for _ in range(150):
        audit.record(pair.site.db, "long.entry", None, words=["word " * 100])
    audit.record(pair.site.db, "long.entry", None, words=["word " * 100] * 200)
    with monkeypatch.context() as patched:
        patched.setattr(answering, "MOST_ITEMS_A_DAY", 20)
        pair.exchange()
        assert not calling.next_call(pair.site.db).has_news
    for _ in range(4):
        pair.exchange()
    assert len(audit.newest(db, 1000, action="onsite.reported.long")) == 151


def test_a_thrifty_edge_calls_seldom_unless_there_is_news(pair, db):
    def calls_after(seconds):
        db.execute("UPDATE onsite_edges SET heard_at = NULL")
        pair.exchange(after=seconds)
        return allowing.portals(db)[0].heard_at is not None

    pair.enrol_pc(pair.centre.edge_id, is_thrifty=True)
    assert [calls_after(n) for n in (1, 61, 530, 10, 61)] == [True, True, False, False, True]
    audit.record(pair.site.db, "something.done", None)
    assert [calls_after(n) for n in (30, 30, 61)] == [False, True, False]


def test_only_reading_and_alarms_are_served_and_pages_offer_nothing_else(pair, people):
    tablet = pair.signed_in(people.signed_in("manufacturer_admin"))
    pair.site.store(START, FIRST, until=30)

    changes = set()
    for route in iter_route_contexts(create_app().routes):
        for method in route.methods - {"GET"} if "logout" not in route.path else ():
            response = tablet.http.request(method, re.sub(r"{\w+}", "1", route.path))
            if "centre_only" not in response.text:
                changes.add(route.path.rpartition("/")[2])
    signing_in = {"login", "device", "link", "enrol", "password"}
    assert changes == signing_in | {"acknowledge", "shelve", "comments"}

    seen, waiting = set(), {"/"}
    while waiting:
        seen.add(path := waiting.pop())
        page = tablet.http.get(path)
        assert page.status_code == 200, path
        if "text/html" in page.headers["Content-Type"]:
            assert "Last heard from the centre" in page.text
            for form in re.findall(r'data-api="([^"]+)"', page.text):
                assert form.rpartition("/")[2] in changes, path
            waiting |= set(re.findall(r'<a [^>]*href="(/[^"?]*)"', page.text)) - seen
    assert {"/assets/1/trends", "/assets/1/health", "/sites/1/bus", "/alarms/1"} <= seen


@pytest.mark.browser
def test_a_browser_gets_its_pass_at_the_centre_and_acknowledges_on_site(
    pair, browser, people, http
):
    person, invitation = people.invite("customer_admin")
    at_the_centre = Reader(browser, links.url(str(http.base_url), invitation))
    pair.exchange()
    pair.site.store(START, FIRST, until=30)
    at_the_centre.follow(person.email)
    link = at_the_centre.submit("Make a pass", stays=True).inner_text()

    on_site = Reader(browser, link, TABLET)
    assert "the site's own portal" in on_site.page.locator("#on-site").inner_text()
    on_site.follow("Alarms")
    on_site.submit("Acknowledge")
    assert pair.site.column(ACKNOWLEDGERS) == [person.email]


def test_a_stolen_authority_cannot_vouch_for_another_host(tmp_path):
    own = {"pit-pc", "192.0.2.1", "2001:db8::1"}
    authority, certificate = Authority.new(only_for=own), tmp_path / "server.pem"
    (tmp_path / "ca.pem").write_text(authority.pem)
    assert authority.only_for == own

    def is_trusted(hosts):
        certificate.write_bytes(authority.issue(hosts))
        verify = [needs.tool("openssl"), "verify", "-CAfile", tmp_path / "ca.pem", certificate]
        return subprocess.run(verify, capture_output=True).returncode == 0

    assert is_trusted(own)
    assert not is_trusted({"centre.example.org"})
    assert not is_trusted({"192.0.2.2"})
