"""Invitations, resets, devices, roles and the audit log."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from pitlamp_services.fleet import registry
from tests.support.batches import HandEdge
from tests.support.people import MAC, Person, refusal


def test_a_link_works_once_even_in_a_race(http, people):
    person, link = people.invite()
    rivals = [Person(http, person.email) for _ in range(4)]
    with ThreadPoolExecutor(4) as race:
        statuses = list(race.map(lambda rival: rival.redeem(link).status_code, rivals))

    assert sorted(statuses) == [204, 401, 401, 401]
    assert [rival.sign_in().is_success for rival in rivals] == [
        status == 204 for status in statuses
    ]
    assert refusal(person.redeem(link)) == (401, "invalid_link")


def test_a_link_expires(db, people):
    person, link = people.invite()
    db.execute("UPDATE links SET expires_at = now()")
    assert refusal(person.redeem(link)) == (401, "invalid_link")


def test_a_refusal_does_not_use_up_a_link(http, people):
    person, link = people.invite()
    for body in ({"password": "short"}, {"password": person.password, "proof": "none"}):
        assert http.post("/api/v1/auth/enrol", json={"token": link, **body}).status_code == 422
    assert person.step_one().status_code == 401
    assert person.redeem(link).is_success


def test_a_reset_link_sets_a_password_and_enrols_no_device(http, people, admin):
    person = people.signed_in()
    replaced, link = (
        admin.send("POST", f"/users/{person.id}/password-reset")["link"] for _ in "12"
    )
    finder = Person(http, person.email)
    finder.password = "somebody else's choice"

    assert finder.redeem(replaced).status_code == 401
    assert finder.redeem(link).is_success
    assert refusal(finder.sign_in()) == (403, "device_not_enrolled")
    assert person.call("GET", "/sites").status_code == 401


def test_a_device_link_enrols_a_key_and_sets_no_password(http, people, admin):
    person = people.enrolled()
    assigned = admin.send(
        "POST", f"/users/{person.id}/devices", mac="AABB.CCDD.EEFF", label="Tablet"
    )
    tablet = Person(http, person.email)
    tablet.password = "somebody else's choice"

    assert tablet.redeem(assigned["link"]).is_success
    assert tablet.step_one().status_code == 401
    tablet.password = person.password
    assert tablet.sign_in().json()["mac"] == "aa:bb:cc:dd:ee:ff"


def test_enrolling_a_mac_again_replaces_its_key(http, people, admin):
    old = people.signed_in()
    new = Person(http, old.email)
    new.redeem(admin.send("POST", f"/users/{old.id}/devices", mac=MAC)["link"])
    assert old.call("GET", "/sites").status_code == 401
    assert (old.sign_in().status_code, new.sign_in().status_code) == (403, 200)


def test_a_restored_user_needs_a_new_device(people, admin):
    person = people.signed_in()
    admin.send("POST", f"/users/{person.id}/revoke")
    admin.send("POST", f"/users/{person.id}/restore")
    assert person.call("GET", "/sites").status_code == 401
    assert refusal(person.sign_in()) == (403, "device_not_enrolled")


def test_a_customer_administrator_manages_only_their_own_customer_roles(db, people):
    other = registry.ensure_site(db, "Gravel Ltd", "Quarry").organisation_id
    boss, viewer = people.signed_in("customer_admin"), people.enrolled()

    def invite(role, **more):
        return boss.call("POST", "/users", email="new@example.org", role=role, **more)

    assert invite("manufacturer_admin").status_code == 403
    assert invite("customer_viewer", organisation_id=other).status_code == 404
    assert boss.call("PATCH", f"/users/{viewer.id}", role="service_engineer").status_code == 422
    assert boss.call("PATCH", f"/users/{viewer.id}", site_ids=[1]).status_code == 422
    assert invite("customer_viewer").json()["user"]["organisation"] == "Coal Ltd"


def test_nobody_changes_their_own_account_or_drops_step_two(people, admin):
    own = admin.call("PATCH", f"/users/{admin.id}", requires_observed_mac=False)
    assert refusal(own) == (403, "own_account")
    assert refusal(admin.call("POST", f"/users/{admin.id}/revoke")) == (403, "own_account")
    assert admin.call("PATCH", f"/users/{people.invite()[0].id}", two_step=False).status_code == 422


def test_anybody_may_revoke_their_own_lost_device(people):
    person = people.signed_in()
    (device,) = person.get(f"/users/{person.id}/devices")
    person.send("POST", f"/devices/{device['id']}/revoke")
    assert refusal(person.call("GET", "/sites")) == (401, "revoked")


def test_links_that_an_administrator_made_end_with_their_powers(http, people, admin):
    boss = people.signed_in("customer_admin")
    invitation = {"email": "spare@example.org", "role": "customer_admin", "device": {"mac": MAC}}
    link = boss.send("POST", "/users", **invitation)["link"]
    admin.send("PATCH", f"/users/{boss.id}", role="customer_viewer")

    assert refusal(boss.call("GET", "/users")) == (403, "role_required")
    assert Person(http, "spare@example.org").redeem(link).status_code == 401


def test_the_audit_log_has_each_kind_of_event_and_no_secret(people, admin, edge):
    person = people.signed_in()
    person.step_one(password="a wrong secret")
    person.call("GET", "/audit")
    admin.send("PATCH", f"/users/{person.id}", role="customer_admin")
    admin.send(
        "POST", "/sites/1/subscriptions", tier_id=3, starts_on="2020-01-01", ends_on="2999-01-01"
    )
    person.call("GET", "/sites/1/export")

    first = admin.get("/audit", limit=3)
    log = first["entries"] + admin.get("/audit", before=first["next_before"])["entries"]
    assert [(entry["actor"], entry["action"]) for entry in log[:8]] == [
        (person.email, "export"),
        (admin.email, "subscription.added"),
        (admin.email, "user.changed"),
        (person.email, "request.refused"),
        (person.email, "sign_in.refused"),
        (person.email, "sign_in.completed"),
        (person.email, "sign_in.begun"),
        (person.email, "device.enrolled"),
    ]
    assert log[2]["detail"]["role"] == {"from": "customer_viewer", "to": "customer_admin"}
    assert "edge.enrolled" in {entry["action"] for entry in log}
    assert not any(secret in str(log) for secret in ("wrong secret", person.password, "link_"))
    assert {entry["organisation_id"] for entry in person.get("/audit")["entries"]} == {1}


@pytest.mark.parametrize(
    "statement", ["UPDATE audit_log SET actor = ''", "DELETE FROM audit_log", "TRUNCATE audit_log"]
)
def test_the_audit_log_is_append_only(db, edge_id, statement):
    with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
        db.execute(statement)


def test_an_engineers_edge_token_ends_with_their_assignment(http, people, admin):
    engineer = people.signed_in("service_engineer", sites=[1])
    token = engineer.send("POST", "/sites/1/edges", name="pc")["enrolment_token"]
    admin.send("PATCH", f"/users/{engineer.id}", site_ids=[])
    assert refusal(HandEdge(http).enrol(token)) == (401, "invalid_enrolment_token")


def test_administrators_who_revoke_each_other_leave_one(people):
    for _ in range(5):
        pair = [people.signed_in("manufacturer_admin") for _ in "12"]
        with ThreadPoolExecutor(2) as race:
            answers = race.map(
                lambda a, b: a.call("POST", f"/users/{b.id}/revoke"), pair, pair[::-1]
            )
            assert sorted(answer.is_success for answer in answers) == [False, True]


def test_a_new_link_does_what_the_one_it_replaces_would_have(people, admin):
    for route, body in (("devices", {"mac": MAC}), ("password-reset", {})):
        person, _ = people.invite()
        person.redeem(admin.send("POST", f"/users/{person.id}/{route}", **body)["link"])
        assert person.sign_in().is_success


def test_a_browser_and_a_script_share_a_computer(http, people, admin):
    browser = people.enrolled()
    script = Person(http, browser.email)
    script.redeem(
        admin.send("POST", f"/users/{browser.id}/devices", mac=MAC, label="Scripts")["link"]
    )
    assert (browser.sign_in().status_code, script.sign_in().status_code) == (200, 200)


def test_refusals_by_a_route_are_audited_and_a_revoked_session_only_once(people, admin):
    boss, colleague = people.signed_in("customer_admin"), people.invite()[0]
    boss.call("PATCH", f"/users/{colleague.id}", requires_observed_mac=False)
    boss.http.post("/api/v1/auth/logout", headers={"Origin": "https://elsewhere.example"})
    admin.send("POST", f"/users/{boss.id}/revoke")
    for _ in range(3):
        boss.call("GET", "/sites")

    entries = admin.get("/audit", action="request.refused")["entries"]
    assert [entry["detail"]["reason"] for entry in entries] == ["revoked", "csrf", "role_required"]
