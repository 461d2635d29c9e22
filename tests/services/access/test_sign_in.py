import ipaddress
from concurrent.futures import ThreadPoolExecutor

import pytest
from argon2 import PasswordHasher

from pitlamp_services.identity import throttle
from pitlamp_services.identity.macs import normalise_mac
from pitlamp_services.settings import Settings
from tests.support.people import MAC, PASSWORD, People, Person, proof, refusal


def entries(db, action):
    return db.execute("SELECT * FROM audit_log WHERE action = %s ORDER BY id", [action]).fetchall()


def block(db):
    """Stretch the waits that have begun, so that no test depends on how fast it runs."""
    db.execute("UPDATE throttles SET blocked_until = now() + interval '1 hour' WHERE failures >= 5")


@pytest.mark.parametrize(
    "text",
    [
        "3c:22:fb:01:9a:7e",
        "3C-22-FB-01-9A-7E",
        "3c22.FB01.9a7e",
        "3c.22.fb.01.9a.7e",
        " 3C22FB019A7E ",
        "3c:22:fb:1:9a:7e",
    ],
)
def test_a_mac_in_any_spelling(text):
    assert normalise_mac(text) == MAC


@pytest.mark.parametrize(
    "text", ["", "3c:22:fb:01:9a", "3c22fb019a7g", "192.168.1.10", "ff" * 6, "0" * 12]
)
def test_what_is_no_mac(text):
    with pytest.raises(ValueError, match="address"):
        normalise_mac(text)


def test_both_steps_sign_in_and_the_audit_says_how(db, people):
    person = people.enrolled()
    challenge = person.step_one(email=f" {person.email.upper()} ").json()["challenge"]
    cookie = person.step_two(challenge).headers["Set-Cookie"]

    assert "HttpOnly" in cookie
    assert "SameSite=lax" in cookie
    assert person.get("/auth/me")["email"] == person.email
    (entry,) = entries(db, "sign_in.completed")
    assert (entry.actor, entry.address) == (person.email, "127.0.0.1")
    assert (entry.detail["mac"], entry.detail["mac_evidence"]) == (MAC, "proven_by_key")


def test_passwords_are_stored_as_argon2id_at_full_cost(db, http):
    People(db, http).enrolled("manufacturer_admin")
    (stored,) = db.execute("SELECT hash FROM passwords").fetchone()
    assert stored.startswith("$argon2id$v=19$m=65536,t=3,p=4$")
    assert PasswordHasher().verify(stored, PASSWORD)


def test_a_password_is_the_same_however_it_is_composed(people):
    person, link = people.invite()
    person.password = "caf\N{LATIN SMALL LETTER E WITH ACUTE} au lait, merci"
    person.redeem(link)
    assert person.step_one(password="cafe\N{COMBINING ACUTE ACCENT} au lait, merci").is_success


def test_no_answer_hints_whether_an_account_exists(db, http, people, admin):
    revoked = people.enrolled()
    admin.send("POST", f"/users/{revoked.id}/revoke")
    callers = [people.enrolled(), people.invite()[0], Person(http, "nobody@example.org")]
    for caller in callers:
        caller.password = "not the password"

    def answers(caller):
        db.execute("DELETE FROM throttles")
        tries = [caller.step_one() for _ in range(5)]
        block(db)
        return [answer.text for answer in tries], refusal(caller.step_one())

    first, *others = map(answers, [*callers, revoked])
    assert first[1] == (429, "throttled")
    assert others == [first] * 3


def test_a_stranger_cannot_lock_out_an_enrolled_device(db, people):
    person = people.enrolled()
    for _ in range(5):
        person.step_one(password="a stranger's guess")
    block(db)

    assert int(person.step_one().headers["Retry-After"]) > 0
    assert person.step_one(device=people.enrolled().key.thumbprint()).status_code == 429
    assert person.step_one(device=person.key.thumbprint()).is_success


def test_a_wait_ends_and_is_not_lengthened_by_trying(db, people):
    person = people.enrolled()
    for _ in range(5):
        person.step_one(password="wrong")
    block(db)
    before = db.execute("TABLE throttles ORDER BY 1").fetchall()
    assert person.step_one().status_code == 429
    assert db.execute("TABLE throttles ORDER BY 1").fetchall() == before

    db.execute("UPDATE throttles SET blocked_until = now()")
    assert person.step_one().is_success


def test_waits_double_up_to_a_quarter_of_an_hour():
    waits = [throttle.wait_after(n, throttle.account("a@b")) for n in (4, 5, 6, 7, 14, 10**6)]
    assert waits == [0, 2, 4, 8, 900, 900]


@pytest.fixture
def long_waits(monkeypatch):
    usual = throttle.wait_after
    monkeypatch.setattr(throttle, "wait_after", lambda *given: 1000 * usual(*given))


def test_parallel_guesses_gain_nothing(people, long_waits):
    person = people.enrolled()
    with ThreadPoolExecutor(6) as guessers:
        statuses = list(
            guessers.map(lambda n: person.step_one(password=f"{n}").status_code, range(12))
        )
    assert sorted(statuses) == [401] * 5 + [429] * 7


def test_an_address_is_throttled_across_accounts_whatever_it_forwards(http, long_waits):
    guesses = [
        Person(http, f"{n}@example.org").step_one(headers={"X-Forwarded-For": f"127.0.1.{n}"})
        for n in range(21)
    ]
    assert [guess.status_code for guess in guesses] == [401] * 20 + [429]


def test_a_challenge_works_once(people):
    person = people.enrolled()
    challenge = person.challenge()
    assert person.step_two(challenge).is_success
    assert refusal(person.step_two(challenge)) == (401, "invalid_challenge")


def test_a_challenge_expires(db, people):
    person = people.enrolled()
    challenge = person.challenge()
    db.execute("UPDATE challenges SET expires_at = now()")
    assert refusal(person.step_two(challenge)) == (401, "invalid_challenge")


def test_only_a_fresh_proof_by_the_enrolled_key_will_do(people):
    person = people.enrolled()
    old = proof(person.key, person.challenge())
    for bad in (old, "", "a.b.c", "W10.W10.W10", old.rpartition(".")[0] + "."):
        response = person.sign_in(proof=bad)
        assert refusal(response) == (403, "device_not_enrolled")

    advice = response.json()["error_description"]
    assert "Ask your administrator" in advice
    assert "randomised Wi-Fi address" in advice
    assert MAC not in advice


def test_a_claimed_mac_is_never_believed(people, admin):
    person = people.enrolled()
    admin.send("PATCH", f"/users/{person.id}", requires_observed_mac=True)
    claims = {"X-MAC-Address": MAC, "X-Device-MAC": MAC}
    assert refusal(person.sign_in(headers=claims, mac=MAC)) == (403, "mac_not_observed")


@pytest.mark.parametrize("settings", [Settings(require_observed_mac=True)])
def test_the_operator_can_demand_an_observed_mac_of_everybody(people):
    person, link = people.invite()
    assert refusal(person.redeem(link)) == (403, "mac_not_observed")


@pytest.mark.parametrize(
    ("settings", "address"),
    [
        (Settings(), "127.0.0.1"),
        (Settings(trusted_proxies=[ipaddress.ip_network("127.0.0.1")]), "127.0.0.9"),
    ],
)
def test_a_forwarded_address_counts_only_from_a_configured_proxy(db, people, address):
    people.enrolled().sign_in(headers={"X-Forwarded-For": "127.0.0.8, 127.0.0.9"})
    assert entries(db, "sign_in.completed")[0].address == address


@pytest.mark.parametrize("settings", [Settings(trusted_proxies="127.0.0.1, 127.0.5.0/24")])
def test_behind_a_proxy_only_https_is_served_and_cookies_are_secure(people):
    person, outside = people.enrolled(), {"X-Forwarded-For": "2001:db8::99"}
    assert person.step_one(headers=outside).status_code == 403

    response = person.sign_in(headers=outside | {"X-Forwarded-Proto": "https"})
    assert response.headers["Set-Cookie"].startswith("__Host-")
    assert "Secure" in response.headers["Set-Cookie"]
    assert "max-age" in response.headers["Strict-Transport-Security"]


def test_changes_need_the_csrf_token_and_our_own_origin(people):
    person, other = people.signed_in(), people.signed_in()
    for headers in (
        {"X-CSRF-Token": ""},
        {"X-CSRF-Token": other.http.headers["X-CSRF-Token"]},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ):
        assert refusal(person.http.post("/api/v1/auth/logout", headers=headers)) == (403, "csrf")
    assert refusal(person.step_one(headers={"Origin": "https://elsewhere.example"})) == (
        403,
        "csrf",
    )


def test_signing_out_ends_the_session_at_the_server(people):
    person = people.signed_in()
    cookie = person.http.cookies["pitlamp_session"]
    person.send("POST", "/auth/logout")
    person.http.cookies["pitlamp_session"] = cookie
    assert person.call("GET", "/sites").status_code == 401


def test_changing_a_password_needs_the_old_one_and_ends_every_session(people):
    person = people.signed_in()
    change = {"current_password": "wrong", "new_password": "a new long password"}
    assert person.call("POST", "/auth/password", **change).status_code == 401
    person.send("POST", "/auth/password", **change | {"current_password": PASSWORD})

    assert person.call("GET", "/sites").status_code == 401
    assert person.step_one().status_code == 401
    assert person.step_one(password="a new long password").is_success


def test_every_response_confines_the_browser(http):
    for path in ("/sign-in", "/static/portal.js", "/api/v1/sites", "/nowhere"):
        policy = http.get(path).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


@pytest.mark.parametrize("field", ["email", "password", "device"])
@pytest.mark.parametrize("text", ["a\\u0000@b", "a\\ud800@b"])
def test_odd_text_is_refused_without_a_crash(http, field, text):
    fields = {"email": "a@b", "password": "p", "device": ""} | {field: text}
    body = "{" + ", ".join(f'"{name}": "{value}"' for name, value in fields.items()) + "}"
    response = http.post(
        "/api/v1/auth/login", content=body, headers={"Content-Type": "application/json"}
    )
    assert response.status_code in (401, 422)


def test_a_daily_users_typos_do_not_add_up(people, long_waits):
    person = people.enrolled()
    for _ in range(8):
        assert person.step_one(password="typo").status_code == 401
        assert person.step_one().is_success
