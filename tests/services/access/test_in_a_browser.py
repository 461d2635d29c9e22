import pytest
from playwright.sync_api import expect

from tests.support.fleet import stocked_site
from tests.support.people import PASSWORD

pytestmark = pytest.mark.browser

EXPORT_THE_KEY = """async (email) => {
    const { loadKey } = await import("/static/device-key.js");
    const { privateKey } = await loadKey(email);
    return crypto.subtle.exportKey("jwk", privateKey).catch((error) => error.name);
}"""


def sign_in(page, email):
    page.get_by_label("E-mail address").fill(email)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()


def test_from_enrolment_to_revocation(db, http, people, admin, browser):
    pit = stocked_site(db, "Coal Ltd", "Pit")
    (person, link), page = people.invite(), browser.new_page()
    asset_page = f"{http.base_url}/assets/{pit.asset_id}"

    page.goto(f"{http.base_url}/enrol#{link}")
    page.get_by_label("Choose a password").fill(PASSWORD)
    page.get_by_role("button", name="Continue").click()
    expect(page.get_by_role("article")).to_contain_text("4711")
    assert page.evaluate(EXPORT_THE_KEY, person.email) == "InvalidAccessError"
    assert page.evaluate("document.cookie") == ""

    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in")
    page.goto(asset_page)
    sign_in(page, person.email)
    expect(page).to_have_url(asset_page)

    thief = browser.new_page()
    thief.goto(asset_page)
    sign_in(thief, person.email)
    expect(thief.get_by_role("alert")).to_contain_text("Ask your administrator to assign")
    expect(thief.get_by_role("alert")).to_contain_text("randomised Wi-Fi address")
    thief.goto(f"{http.base_url}/enrol#{link}")
    expect(thief.get_by_role("alert")).to_contain_text("has been used")

    admin.send("POST", f"/devices/{person.device_id}/revoke")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_signing_in_never_leads_to_another_site(http, people, browser):
    (person, link), page = people.invite(), browser.new_page()
    page.goto(f"{http.base_url}/enrol?next=//localhost:1/#{link}")
    page.get_by_label("Choose a password").fill(PASSWORD)
    page.get_by_role("button", name="Continue").click()
    expect(page).to_have_url(f"{http.base_url}/")
    expect(page.get_by_role("banner")).to_contain_text(person.email)
