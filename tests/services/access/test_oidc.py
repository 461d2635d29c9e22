"""Against oidc-provider-mock, an independent OpenID Connect provider."""

import re

import httpx2
import pytest
from oidc_provider_mock import run_server_in_thread
from playwright.sync_api import expect

from pitlamp_services.identity import throttle
from pitlamp_services.settings import Settings
from tests.support.people import PASSWORD, refusal


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    with (
        run_server_in_thread(require_nonce=True) as server,
        httpx2.Client(base_url=f"http://localhost:{server.server_port}", trust_env=False) as client,
    ):
        yield client


@pytest.fixture
def settings(provider):
    return Settings(oidc_issuer=str(provider.base_url), oidc_client_secret="a secret")


@pytest.fixture
def callback_url(provider):
    def after_signing_in_at_the_provider(person, subject="7", **claims):
        provider.put(
            f"/users/{subject}", json={"email": person.email, "email_verified": True} | claims
        )
        start = person.http.get("/api/v1/auth/oidc/start").headers["Location"]
        assert "code_challenge_method=S256" in start
        return provider.post(start, data={"sub": subject}).headers["Location"]

    return after_signing_in_at_the_provider


def challenge_in(page):
    return re.search(r'data-challenge="(.+?)"', page.text)[1]


def test_the_provider_is_step_one_only(db, people, callback_url):
    person = people.enrolled()
    challenge = challenge_in(person.http.get(callback_url(person)))
    assert person.call("GET", "/sites").status_code == 401
    assert refusal(person.step_two(challenge, proof="")) == (403, "device_not_enrolled")

    person.step_two(challenge_in(person.http.get(callback_url(person)))).raise_for_status()
    assert person.get("/auth/me")["email"] == person.email
    completed = db.execute("SELECT detail FROM audit_log WHERE action = 'sign_in.completed'")
    assert completed.fetchone().detail["method"] == "oidc"


def test_a_callback_works_once_and_only_in_the_browser_that_began_it(http, people, callback_url):
    person = people.enrolled()
    url = callback_url(person)
    assert refusal(http.get(url)) == (400, "invalid_state")
    assert person.http.get(url).is_success
    assert refusal(person.http.get(url)) == (400, "invalid_state")


def test_an_id_token_from_another_flow_is_refused(db, people, callback_url):
    person = people.enrolled()
    url = callback_url(person)
    db.execute("UPDATE oidc_flows SET nonce = 'another'")
    assert refusal(person.http.get(url)) == (403, "provider_refused")


def test_only_a_verified_address_links_an_account_and_only_once(people, admin, callback_url):
    person = people.enrolled()

    def status(subject, **claims):
        return person.http.get(callback_url(person, subject, **claims)).status_code

    assert status("1", email_verified=False) == 403
    assert status("2", email="stranger@example.org") == 403
    assert status("3") == 200
    assert status("4") == 403, "the address has been given to somebody else"
    admin.send("POST", f"/users/{person.id}/revoke")
    assert status("3") == 403


def test_only_unfinished_flows_count_against_a_network(http, people, callback_url, monkeypatch):
    monkeypatch.setattr(throttle, "FREE_FLOWS", 2)
    usual = throttle.wait_after
    monkeypatch.setattr(throttle, "wait_after", lambda *given: 1000 * usual(*given))
    person = people.enrolled()
    for _ in range(3):
        assert person.http.get(callback_url(person)).is_success
    assert [http.get("/api/v1/auth/oidc/start").status_code for _ in range(3)] == [303, 303, 429]
    assert person.step_one().is_success


@pytest.mark.browser
def test_in_a_browser(http, people, provider, browser):
    person, link = people.invite()
    provider.put("/users/7", json={"email": person.email, "email_verified": True})
    page = browser.new_page()
    page.route(
        lambda url: not url.startswith(("http://127.0.0.1", "http://localhost")),
        lambda r: r.abort(),
    )
    page.goto(f"{http.base_url}/enrol#{link}")
    page.get_by_label("Choose a password").fill(PASSWORD)
    page.get_by_role("button", name="Continue").click()
    page.get_by_role("button", name="Sign out").click()

    page.get_by_role("link", name="company account").click()
    page.locator("input[name=sub]").first.fill("7")
    page.get_by_role("button", name="Authorize").click()
    expect(page.get_by_role("banner")).to_contain_text(person.email)
