from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import pytest
from playwright.sync_api import expect
from psycopg.types.json import Jsonb
from pypdf import PdfReader

from pitlamp_services.audit import log as audit
from pitlamp_services.database import connection_pool
from pitlamp_services.fleet import registry
from pitlamp_services.notify.letter_delivery import send_next
from pitlamp_services.settings import Settings
from pitlamp_services.support_requests import tickets
from tests.support.browsing import TABLET, errors_of
from tests.support.fleet import stocked_site
from tests.support.recipients import mail_server

MARKUP = "<b>Pumpe</b> & <img src='x'> Двигатель 泵 مضخة 🔧"
LAST_MONTH_IS_DUE = """
    UPDATE report_mailings SET month = month - interval '1 month', due_at = now()
"""


@pytest.fixture
def mailbox():
    with mail_server() as mailbox:
        yield mailbox


@pytest.fixture
def settings(mailbox):
    return Settings(
        smtp_host="127.0.0.1",
        smtp_port=mailbox.port,
        smtp_from="lamp@example.org",
        smtp_security="none",
        brand_name="Acme Care",
    )


@pytest.fixture
def send(database_url, settings):
    """Empties the outbox with three workers at once."""

    def work(own_settings):
        while send_next(pool, own_settings):
            pass

    def send_all(**changes):
        with ThreadPoolExecutor() as workers:
            list(workers.map(work, [settings.model_copy(update=changes)] * 3))

    with connection_pool(database_url, size=3) as pool:
        yield send_all


@pytest.fixture
def site(db):
    """In the Basic tier, with alarms 1 and 2, and a fault for six hours of 2025-10-26."""
    site = stocked_site(db, "Coal Ltd", "Pit", "Basic")
    registry.set_zone(db, site.site_id, "Europe/Berlin")
    for time, light in (("01-01 00", "green"), ("10-26 06", "red"), ("10-26 12", "green")):
        values = [site.asset_id, f"2025-{time}:00Z", light]
        db.execute("INSERT INTO lights VALUES (%s, %s, %s, '')", values)
    for code in ("Overheating", "Leaking"):
        db.execute(
            "INSERT INTO alarms (site_id, edge_id, asset_id, code, severity, explanation, advice,"
            " part, began_at, raised_at, last_raised_at)"
            " SELECT %s, %s, %s, %s, 'red', 'It may seize.', 'Check the fan.', 'F-12', t, t, t"
            " FROM (SELECT timestamptz '2025-10-26 06:00Z' AS t) AS raised",
            [*site[:3], code],
        )
    return site


def text_of(pdf):
    return " ".join(" ".join(p.extract_text() for p in PdfReader(BytesIO(pdf)).pages).split())


def test_days_add_up_when_the_clocks_change(site, people):
    viewer = people.signed_in()
    for day, hours, unknown, alarms in (
        ("2025-03-30", {"green": 23}, 0, 0),
        ("2025-10-26", {"green": 19, "red": 6}, 0, 2),
        ("2024-10-27", {}, 25, 0),
    ):
        report = viewer.get(f"/sites/{site.site_id}/report", first_day=day, last_day=day)
        (asset,) = report["assets"]
        assert report["hours"] == sum(hours.values()) + unknown
        assert (asset["reliability"]["hours"], asset["hours_unknown"]) == (hours, unknown)
        assert len(asset["alarms"]) == alarms


def test_odd_periods_are_served_or_refused(site, admin):
    for path in ("/api/v1/sites/%d/report.pdf", "/sites/%d/report"):
        for query, status in (
            ("first_day=1971-01-01&last_day=2998-12-31", 200),
            ("last_day=1971-01-01", 200),
            ("last_day=9999-12-31", 422),
            ("last_day=2900-01-01", 422),
            ("first_day=2025-02-02&last_day=2025-02-01", 422),
            ("first_day=soon", 422),
        ):
            assert admin.http.get(f"{path % site.site_id}?{query}").status_code == status, query


def test_names_stay_text_in_the_pdf(db, site, admin):
    db.execute("UPDATE assets SET name = %s", [MARKUP])
    db.execute("UPDATE alarms SET explanation = %s", ["泵" * 2000])
    text = text_of(admin.http.get(f"/api/v1/sites/{site.site_id}/report.pdf").content)
    for expected in ("Acme Care", "<b>Pumpe</b> & <img src='x'>", "[U+6CF5]", "Part: F-12"):
        assert expected in text


def test_the_pdf_and_the_page_give_remaining_life(db, site, admin):
    life = {
        **{"part": "Brake pad", "order_code": "B-7", "lead_time_days": 30, "is_due": True},
        **{"used": 4, "rated": None, "limit": 3, "as_of": "2025-10-26T06:00:00Z"},
        **{"remaining_days": 20.4, "low_days": 12, "high_days": 31},
    }
    db.execute(
        "INSERT INTO part_lives (asset_id, part, life) VALUES (%s, 'Brake pad', %s)",
        [site.asset_id, Jsonb(life)],
    )
    expected = "Brake pad (B-7): about 20 days left (probably 12 to 31). Order it now."
    assert expected in admin.http.get(f"/sites/{site.site_id}/report").text
    assert expected in text_of(admin.http.get(f"/api/v1/sites/{site.site_id}/report.pdf").content)


def test_the_monthly_report_is_retried_and_sent_once(db, site, people, send, mailbox):
    viewer = people.signed_in()
    viewer.send("PUT", f"/sites/{site.site_id}/report/monthly", language="de")
    send()
    assert mailbox.letters == []

    db.execute(LAST_MONTH_IS_DUE)
    send(smtp_security="starttls")  # which this server lacks
    assert db.execute("SELECT state, tries > 0 FROM letters").fetchall() == [("waiting", True)]

    db.execute("UPDATE letters SET due_at = now()")
    send()
    send()
    assert mailbox.envelopes == [[viewer.email]]
    (attachment,) = mailbox.letters[0].iter_attachments()
    assert "Zustandsbericht: Pit" in text_of(attachment.get_content())


@pytest.mark.parametrize(
    "change", ["UPDATE users SET revoked_at = now()", "DELETE FROM subscriptions"]
)
def test_no_report_goes_to_somebody_who_has_lost_access(db, site, people, send, mailbox, change):
    people.signed_in().send("PUT", f"/sites/{site.site_id}/report/monthly", language="en")
    db.execute(LAST_MONTH_IS_DUE)
    db.execute(change)
    send()
    assert mailbox.letters == []
    assert db.execute("SELECT state FROM letters").fetchall() == [("dropped",)]


def test_a_request_reaches_the_engineer_with_its_context(db, site, people, admin, send, mailbox):
    viewer = people.signed_in()
    engineer = people.signed_in("service_engineer", sites=[site.site_id])
    viewer.http.headers["Accept-Language"] = "de"
    opened = viewer.send("POST", "/alarms/1/support-requests", text=MARKUP)
    path = f"/support-requests/{opened['id']}"
    db.execute("UPDATE latest_samples SET value = 1")
    send()

    seen = engineer.get(path)
    assert opened["readings"] == []
    assert [(point["name"], point["value"]) for point in seen["readings"]] == [("Flow", 4711)]
    assert [alarm["code"] for alarm in seen["context"]["other_alarms"]] == ["Leaking"]

    engineer.send("POST", f"{path}/comments", text="On my way")
    send()
    assert mailbox.envelopes == [[engineer.email], [viewer.email]]
    assert MARKUP in mailbox.letters[0].get_content()
    assert "Supportanfrage" in mailbox.letters[1]["Subject"]

    viewer.send("POST", f"{path}/close")
    assert engineer.call("POST", f"{path}/comments", text="Late").status_code == 409
    actions = [entry.action for entry in audit.newest(db, 9, action="support.")]
    assert actions == ["support.closed", "support.commented", "support.opened"]


def test_without_an_engineer_or_a_tier_the_manufacturer_is_asked(
    db, site, people, admin, send, mailbox
):
    db.execute("DELETE FROM subscriptions")
    viewer = people.signed_in()
    for text, status in (("Help", 201), ("Again", 201), ("", 422), ("\0", 422)):
        assert viewer.call("POST", "/alarms/1/support-requests", text=text).status_code == status
    send()
    assert mailbox.envelopes == [[admin.email]] * 2
    assert [each["id"] for each in viewer.get("/support-requests", before=2)] == [1]
    assert "before=2" in viewer.http.get("/support?limit=1").text


def test_support_messages_are_limited_for_a_request_and_for_a_user(site, people, monkeypatch):
    monkeypatch.setattr(tickets, "MOST_MESSAGES", 2)
    monkeypatch.setattr(tickets, "MOST_AN_HOUR", 3)
    viewer, colleague = people.signed_in(), people.signed_in()
    opening, commenting = "/alarms/1/support-requests", "/support-requests/1/comments"
    paths = [opening, commenting, commenting, opening, opening]
    statuses = [viewer.call("POST", path, text="Help").status_code for path in paths]
    assert statuses == [201, 204, 409, 201, 429]
    assert len(viewer.get("/support-requests")) == 2
    assert colleague.call("POST", opening, text="Help").status_code == 201


@pytest.mark.browser
def test_the_pages_in_a_browser(site, admin, page_of, tmp_path):
    admin.send("POST", "/alarms/1/support-requests", text=MARKUP)
    page = page_of("service_engineer", sites=[site.site_id])
    errors = errors_of(page)
    page.on("dialog", lambda dialog: dialog.accept())
    page.set_viewport_size(TABLET)

    page.goto(f"/sites/{site.site_id}/report")
    page.get_by_label("First day").fill("2025-10-26")
    page.get_by_label("Last day").fill("2025-10-26")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_text("Europe/Berlin (25 hours)")).to_be_visible()
    page.wait_for_load_state()
    page.get_by_role("button", name="E-mail it to me monthly").click()
    expect(page.get_by_text("The next report goes to")).to_be_visible()
    page.screenshot(path=tmp_path / "report.png", full_page=True)

    page.goto("/support")
    page.get_by_role("link", name="Overheating").click()
    expect(page.get_by_text(MARKUP)).to_be_visible()
    page.wait_for_load_state()
    page.get_by_label("Your comment").fill("A fan is on its way")
    page.get_by_role("button", name="Send").click()
    expect(page.get_by_role("article")).to_have_count(2)
    page.wait_for_load_state()
    page.screenshot(path=tmp_path / "support.png", full_page=True)
    page.get_by_role("button", name="Close the request").click()
    expect(page.get_by_text("Closed by")).to_be_visible()
    assert errors == []
