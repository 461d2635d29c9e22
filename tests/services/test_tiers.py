from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.model import Quality, Sample
from pitlamp_services.tiers import schedule, subscriptions
from pitlamp_services.tiers.catalogue import Tier
from pitlamp_services.tiers.outages import outages_at
from pitlamp_services.tiers.schedule import Contract, Outages
from tests.support.batches import sample
from tests.support.fleet import measure, stocked_site, subscribe
from tests.support.people import refusal

BASIC, STANDARD, FULL = (
    Tier(id=rank, name=plan, rank=rank, features=[], health_checks=plan)
    for rank, plan in enumerate(["first_year", "yearly", "by_reliability"], start=1)
)
day = date.fromisoformat


@pytest.mark.parametrize(
    ("tier", "checks", "outages", "due"),
    [
        (BASIC, [], (), "2025-02-28"),
        (BASIC, ["2024-09-01"], (), None),
        (STANDARD, [], (), "2025-02-28"),
        (STANDARD, ["2024-09-01"], (), "2026-02-28"),
        (STANDARD, ["2024-09-01"], (50, 0.5), "2026-02-28"),
        (STANDARD, ["2024-09-01", "2025-03-01"], (), "2026-08-31"),
        (STANDARD, ["2026-03-01"], (), None),
        (FULL, ["2024-09-01"], (), "2025-09-01"),
        (FULL, ["2024-09-01"], (4, 1.0), "2025-03-02"),
        (FULL, ["2024-09-01"], (0, 0.9), "2025-01-01"),
        (FULL, ["2024-09-01"], (50, 0.5), "2024-10-01"),
    ],
)
def test_when_a_health_check_falls_due(tier, checks, outages, due):
    contracts = [Contract(tier, day("2024-02-29"), day("2026-08-31"))]
    found = schedule.check_due(
        contracts, list(map(day, checks)), Outages(*outages), day("2026-04-01")
    )
    assert found == (due and day(due))


def test_renewing_basic_brings_no_second_check():
    years = [Contract(BASIC, date(year, 1, 1), date(year, 12, 31)) for year in (2025, 2026)]
    assert schedule.check_due(years, [day("2025-06-01")], Outages(), day("2026-06-01")) is None


@given(st.integers(0, 100), st.integers(0, 9), st.floats(0.1, 1), st.floats(0, 0.1))
def test_a_worse_site_is_never_checked_later(outages, more_outages, uptime, less):
    worse = schedule.interval_days(Outages(outages + more_outages, uptime - less))
    assert 30 <= worse <= schedule.interval_days(Outages(outages, uptime)) <= 365


@pytest.fixture
def today(monkeypatch):
    """Held still, in case the test runs over midnight."""
    now = subscriptions.today()
    monkeypatch.setattr(subscriptions, "today", lambda: now)
    return now


@pytest.mark.parametrize(
    ("contracts", "tier", "warning"),
    [
        ([("Full", -9, 31)], "Full", None),
        ([("Full", -9, 30)], "Full", "The Full subscription ends"),
        ([("Full", -9, 0)], "Full", "ends"),
        ([("Full", -9, -1)], None, "nothing is deleted"),
        ([("Full", -9, 5), ("Full", 6, 400)], "Full", None),
        ([("Full", -9, 5), ("Full", 7, 400)], "Full", "ends"),
        ([("Basic", -9, 400), ("Full", -1, 5)], "Full", "The Full subscription ends"),
        ([("Full", 1, 400)], None, "no subscription"),
    ],
)
def test_the_warning_comes_thirty_days_before_the_end(db, people, today, contracts, tier, warning):
    for contract in contracts:
        subscribe(db, 1, *contract)
    customer = people.signed_in()
    standing = customer.get("/sites/1/standing")

    assert standing["tier"] == tier
    if warning:
        assert warning in standing["warning"]
        assert standing["warning"] in customer.http.get("/").text
    else:
        assert standing["warning"] is None


def test_after_expiry_collection_goes_on_and_renewal_shows_it_all(db, people, edge, drain):
    pit = stocked_site(db, "Coal Ltd", "Pit", first_day=-400, last_day=-5)
    customer = people.signed_in()
    edge.deliver(sample("Flow", 9, 5, asset="Pit pump"))
    drain()
    assert refusal(customer.call("GET", f"/points/{pit.point_id}/samples")) == (
        403,
        "tier_required",
    )

    subscribe(db, pit.site_id, "Full")
    assert [s["value"] for s in customer.get(f"/points/{pit.point_id}/samples")["samples"]] == [
        4711,
        5,
    ]


def test_tiers_are_data_that_the_manufacturer_edits(db, people, admin):
    pit, customer = stocked_site(db, "Coal Ltd", "Pit", "Basic"), people.signed_in()
    trend = f"/points/{pit.point_id}/samples"
    everything = {"features": ["overview", "parameters", "trends"], "health_checks": "none"}

    admin.send("POST", "/tiers", name="Silver", rank=25, **everything)
    assert "the Silver tier" in customer.call("GET", trend).json()["error_description"]
    assert admin.call("PUT", "/tiers/1", name="Silver", rank=10, **everything).status_code == 409
    admin.send("PUT", "/tiers/1", name="Basic", rank=10, **everything)
    assert customer.get(trend)["samples"][0]["value"] == 4711


def test_outages_bring_a_full_sites_check_forward_until_one_is_recorded(db, people, today):
    pit = stocked_site(db, "Coal Ltd", "Pit", first_day=-200, last_day=800)
    engineer, customer = people.signed_in("service_engineer", sites=[1]), people.signed_in()
    assert not customer.get("/sites/1/standing")["is_health_check_overdue"]

    def online(asset, days_ago, value, quality=Quality.GOOD):
        moment = datetime.now(UTC) - timedelta(days_ago)
        return Sample(asset, "online", int(moment.timestamp() * 10**6), value, quality)

    # Of the last 90 days: 72 online, 8 offline, and 10 unknown. The other unit was never there.
    spells = [
        (120, 0),
        (110, 1),
        (50, 0),
        (45, 1),
        (30, 0, Quality.STALE),
        (20, 1),
        (13, 0),
        (10, 1),
    ]
    db.execute("DELETE FROM samples")
    measure(db, pit.edge_id, *(online("Fan", *spell) for spell in spells), online("unit-9", 80, 0))
    assert outages_at(db, 1) == (2, pytest.approx(0.9, abs=0.001))
    assert customer.get("/sites/1/standing")["is_health_check_overdue"]

    engineer.send("POST", "/sites/1/health-checks", done_on=str(today), findings="Fan cable chafed")
    (check,) = customer.get("/sites/1/health-checks")
    assert (check["done_by"], check["findings"]) == (engineer.email, "Fan cable chafed")
    assert customer.get("/sites/1/standing")["next_health_check"] == str(today + timedelta(104))
