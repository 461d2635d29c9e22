"""Each role's day in the portal, from enrolment on, with a real edge on a pseudo-terminal."""

import pytest
from playwright.sync_api import expect

from pitlamp.join_code import JoinCode
from tests.support.browsing import DESKTOP, TABLET, Reader
from tests.support.frames import read
from tests.support.people import MAC, People
from tests.support.waiting import eventually

CONFIGURATION = "version: 1\nassets: [{unit: 1, name: Shearer, profile: protection-unit}]"
RULES = (
    "version: 1\nrules:"
    " [{code: Live, severity: amber, when: Voltage > 1, explanation: e, advice: a}]"
)


def protection_unit(status):
    return read(1, 0, [status, 0, 0, 0, 3300, 2300, 0, 40, 1, 3300, 276, 0, 0, 0, 0, 0])


def invite(inviter, email, role, **more):
    inviter.follow("People")
    fields = {"E-mail address": email, "Role": role, "The device's MAC": MAC} | more
    return inviter.submit("Make the link", fields, stays=True).text_content()


def manufacturer_sets_up(maker):
    maker.submit(
        "Add the site",
        {"Customer": "<b>Coal</b>", "Name of the site": "Pit", "Time zone": "Asia/Tokyo"},
    )
    code = maker.submit("Make its join code", {"Name of the edge": "pc"}, stays=True)
    token = JoinCode.decode(code.text_content()).token
    maker.follow("Service")
    maker.submit("Add the subscription", {"Tier": "Full", "Last day": "2099-12-31"})
    customer = invite(maker, "boss@example.org", "customer administrator", Customer="<b>Coal</b>")
    engineer = invite(maker, "engineer@example.org", "service engineer")
    maker.follow("People", "engineer@example.org")
    maker.page.get_by_label("Pit").check()
    maker.submit("Save")
    return token, customer, engineer


@pytest.mark.browser
def test_a_day(browser, db, centre, services, wire):
    people = People(db, centre.http)
    people.count = 10
    maker = Reader(browser, f"{centre.url}/enrol#{people.invite('manufacturer_admin')[1]}", DESKTOP)
    token, customer_link, engineer_link = manufacturer_sets_up(maker)

    engineer = Reader(browser, engineer_link, TABLET)
    engineer.follow("Set-up")
    engineer.submit("Push to the edge", {"Configuration": CONFIGURATION})
    services.edge(wire.link, [{"url": centre.url, "enrolment_token": token}], stale_after=3600)
    eventually(lambda: wire.send(protection_unit(0b11)) or centre.values("Shearer"))
    engineer.submit("Discover")
    engineer.sees("== Unit 1 ==", "Running")

    customer = Reader(browser, customer_link, TABLET)
    shearer = customer.page.get_by_role("article").filter(has_text="Shearer")
    wire.send(protection_unit(0b11))
    expect(shearer).to_contain_text("Healthy")
    wire.send(protection_unit(0b1_0001))
    expect(shearer).to_contain_text("Fault")
    customer.sees("<b>Coal</b>", "Do not reset it")
    customer.follow("Earth fault trip")
    customer.sees("JST")
    customer.submit("Acknowledge")
    customer.submit("Send to the engineer", {"What have you seen?": "Smoke at the <i>cable</i>"})

    viewer = Reader(
        browser, invite(customer, "crew@example.org", "customer viewer"), TABLET, locale="de-DE"
    )
    viewer.sees("Erdschlussauslösung", "Was zu tun ist")
    viewer.follow("Shearer")
    viewer.sees("Verfügbarkeit")
    viewer.follow(
        "Messwerte", "Trends", "Ereignisse", "Pit", "Zustandsbericht", "Service", "crew@example.org"
    )
    viewer.page.get_by_role("button", name="English").click()
    viewer.sees("Notifications")

    engineer.follow("Support", "Earth fault trip")
    engineer.sees("Smoke at the <i>cable</i>")
    engineer.follow("Alarms", "Earth fault trip")
    engineer.submit("Shelve", {"Reason": "On my way"})
    engineer.sees("Shelved for 8 hours: On my way")
    engineer.follow("Shearer", "Readings")
    expect(engineer.page.get_by_role("row", name="Nominal voltage")).to_contain_text("3300 V")
    engineer.follow("Warranty")
    engineer.submit("Fetch the raw frames for a bundle")
    with engineer.page.expect_download() as download:
        engineer.page.get_by_role("link", name="Download the signed bundle").click(timeout=90_000)
    assert download.value.path().read_bytes().startswith(b"PK")
    engineer.follow("Rules")
    engineer.page.get_by_label("rules").fill(RULES)
    engineer.page.get_by_role("button", name="Try on the last 30 days").click()
    engineer.sees("would have raised: 1", "Voltage: 3300")
    engineer.submit("Save the rules")
    engineer.follow("Pit", "Service", "Bus", "Service")
    engineer.submit("Record it", {"Findings": "Cable replaced"})

    maker.follow("Sites")
    expect(maker.page.get_by_role("row", name="Pit")).to_contain_text("Needs attention")
    maker.follow("Tiers", "Audit log")
    maker.sees("alarm.shelved", "configuration.changed")
    maker.follow("manufacturer_admin11@")
    maker.page.get_by_role("link", name="API").click()
    maker.sees("GET /api/v1/fleet")
    assert [each.complaints for each in (maker, engineer, customer, viewer)] == [[]] * 4
