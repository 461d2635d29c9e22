from itertools import pairwise
from random import Random

import pytest
from playwright.sync_api import expect

from pitlamp import batch
from pitlamp.health.rules import NO_ANSWER
from pitlamp.model import About, Quality
from pitlamp.times import from_datetime
from pitlamp_services.health import centre_alarms
from pitlamp_services.historian.replacement import replace_history
from pitlamp_services.trends import rollups
from tests.support.batches import sample
from tests.support.browsing import TABLET, errors_of
from tests.support.fleet import measure, stocked_site
from tests.support.judged_site import DAY, at

PUMP, GOOD = "Pit pump", Quality.GOOD


def pump(*details):
    return sample(*details, asset=PUMP)


@pytest.fixture
def pit(db):
    return stocked_site(db, "Coal Ltd", "Pit")


def brute_force(db, point_id, trend, reach):
    rows = db.execute(
        "SELECT point_id, time, value, quality FROM samples ORDER BY time, point_id"
    ).fetchall()
    value, is_online, known_from = None, False, {}
    for row in rows:
        if row.point_id == point_id:
            value = row.value if row.quality == GOOD else None
        else:
            is_online = (row.value, row.quality) == (1, GOOD)
        known_from[from_datetime(row.time)] = value if is_online else None
    spells = [(a, b, known_from[a]) for a, b in pairwise([*known_from, from_datetime(reach)])]

    first = from_datetime(reach.fromisoformat(trend["first_bucket"]))
    width = round(trend["bucket_seconds"] * 1e6)
    for start in range(first, first + width * len(trend["lanes"][0]["buckets"]), width):
        overlaps = [(min(b, start + width) - max(a, start), v) for a, b, v in spells]
        parts = [(time, v) for time, v in overlaps if time > 0 and v is not None]
        values, known = [v for _, v in parts], sum(time for time, _ in parts)
        mean = known and sum(time * v for time, v in parts) / known
        yield (
            pytest.approx([min(values), max(values), mean, known / width], abs=1e-6)
            if parts
            else None
        )


def test_trends_match_brute_force_through_late_data_and_decoding_again(db, people, pit):
    random, viewer, reach = Random(7), people.signed_in(), at(4 * DAY + 77)
    # Half fall on the edges of buckets, where `online` and the value also change together.
    on_edges = random.sample(range(200, 3 * DAY, 300), 150)
    times = list({*on_edges, *random.sample(range(2, 3 * DAY), 150)})
    flows = [pump("Flow", t, random.uniform(-9, 9)) for t in times]
    flows[::17] = [each._replace(value=None, quality=Quality.BAD) for each in flows[::17]]
    turns = [
        pump("online", t, *random.choice([(1, GOOD)] * 3 + [(0, GOOD), (0, Quality.STALE)]))
        for t in {*on_edges[:20], *random.sample(range(2, 3 * DAY), 20)}
    ]

    def agrees():
        db.execute("UPDATE edges SET current_at = %s", [reach])
        for start, end in ((-DAY, 5 * DAY), (-9 * DAY, 40 * DAY), (DAY, 1.1 * DAY), (9, 2 * DAY)):
            period = {"start": at(start).isoformat(), "end": at(end).isoformat()}
            trend = viewer.get(
                f"/assets/{pit.asset_id}/trend", point=pit.point_id, buckets=200, **period
            )
            assert trend["lanes"][0]["buckets"] == list(brute_force(db, pit.point_id, trend, reach))

    def agrees_before_during_and_after_rolling_up():
        agrees()
        assert rollups.advance(db, pit.edge_id, pit.asset_id)
        agrees()
        rollups.catch_up(db, for_seconds=600)
        assert not rollups.advance(db, pit.edge_id, pit.asset_id)
        agrees()

    for arriving in (flows[::2] + turns[::2], flows[1::2], turns[1::2]):
        measure(db, pit.edge_id, *sorted(arriving, key=lambda each: each.time))
        agrees_before_during_and_after_rolling_up()

    db.execute("""UPDATE latest_samples SET about = '{"source": "bus"}'""")
    fresh = batch.to_series([pump("online", DAY, 1), pump("Flow", DAY + 5, 1234)])
    with db.transaction():
        replace_history(db, pit.edge_id, "bus", [(at(DAY), at(2 * DAY))], [fresh])
    agrees_before_during_and_after_rolling_up()


def test_spikes_of_any_size_survive_a_year_and_names_stay_text_in_csv(db, people, pit):
    values = {10: 5, 20: 1.7e308, 20.001: 5e-324, 20.002: 5, DAY: 6}
    measure(db, pit.edge_id, *(pump("=Heat", *each) for each in values.items()))
    rollups.catch_up(db, for_seconds=600)
    query = {"end": at(9 * DAY).isoformat(), "seconds": 365 * DAY}
    text = people.signed_in().http.get(f"/api/v1/assets/{pit.asset_id}/trend/export", params=query)
    assert "Pit pump,'=Heat,,5e-324,1.7e+308," in text.text


def test_bad_requests_and_points_of_other_sites_are_refused(db, admin, pit):
    elsewhere = stocked_site(db, "Gravel Ltd", "Quarry").point_id
    asset = f"/assets/{pit.asset_id}"
    assert admin.call("GET", f"{asset}/trend?point={elsewhere}").status_code == 404
    for path in (
        f"/api/v1{asset}/trend?start=2999-01-01T00:00:00Z",
        f"/api/v1{asset}/trend?end=0001-01-01T00:00:00%2B10:00",
        f"/api/v1{asset}/trend?seconds=nan",
        f"/api/v1{asset}/events?before=x",
        f"{asset}/events?start=0001-01-01T00:00",
    ):
        assert admin.http.get(path).status_code == 422, path


def add_events(db, pit):
    measure(
        db,
        pit.edge_id,
        pump("Trip", 5, 0, GOOD, None, About(fault=1)),
        *(pump("Trip", *each) for each in ((6, 0), (9000, 1), (12000, 0))),
        pump("Mode", 5, 2, GOOD, None, About(labels={"2": "<b>Run</b>"})),
        pump("Limit", 5, 80, GOOD, None, About(unit="A", is_writable=True)),
        *(pump("wrote.hr.1", time, 80) for time in (5, 9000)),
    )
    with db.transaction():
        centre_alarms.raise_alarm(db, pit.edge_id, pit.asset_id, "life", NO_ANSWER, "")
    db.execute("UPDATE alarms SET raised_at = %s, cleared_at = %s", [at(9000), at(12000)])


def test_events_are_changes_and_pages_lose_none(db, people, pit):
    add_events(db, pit)
    viewer, path = people.signed_in(), f"/assets/{pit.asset_id}/events"
    whole = viewer.get(path)["events"]
    assert sorted(event["kind"] for event in whole) == (
        ["alarm"] * 2 + ["flag"] * 3 + ["online", "setting", "state"] + ["write"] * 2
    )
    pages = [viewer.get(path, limit=1)]
    while pages[-1]["next"]:
        pages.append(viewer.get(path, limit=1, before=pages[-1]["next"]))
    assert [page["events"][0] for page in pages] == whole

    period = {"start": at(6).isoformat(), "end": at(12000).isoformat()}
    (trip,) = viewer.get(path, kind="flag", **period)["events"]
    assert (trip["was"], trip["became"], trip["is_fault"]) == ("0", "1", True)
    page = viewer.http.get(f"{path}?kind=state&point=&start=", headers={"Accept-Language": "de"})
    assert "&lt;b&gt;Run" in page.text
    assert "Zustand" in page.text


@pytest.mark.browser
def test_the_chart_in_a_browser(db, pit, page_of, tmp_path):
    add_events(db, pit)
    db.execute("UPDATE sites SET zone = 'Europe/Berlin'")
    flows = (pump("Flow", t, 4000 + t % 5000 / 9) for t in range(60, 30000, 60))
    measure(db, pit.edge_id, *flows, pump("online", 18000, 0), pump("online", 21000, 1))
    page = page_of()
    errors = errors_of(page)
    page.set_viewport_size(TABLET)
    trends = f"/assets/{pit.asset_id}/trends?point={pit.point_id}"

    page.goto(f"{trends}&seconds=30000&end={at(30000):%Y-%m-%dT%H:%M:%SZ}")
    for lanes, name in enumerate(("Trip", "Mode", "online"), start=1):
        expect(page.locator("#chart .lane")).to_have_count(lanes)
        page.get_by_label("Add a point").select_option(label=name)
    expect(page.locator("#chart .lane")).to_have_count(4)
    expect(page.locator("#chart .alarm")).to_have_count(1)
    assert page.locator("#chart .mean").first.get_attribute("d").count("M") == 2
    page.screenshot(path=tmp_path / "trends.png")
    page.get_by_role("button", name="Zoom in").click()
    page.wait_for_url("**seconds=15000*")
    page.locator("#chart").press("-")
    page.wait_for_url("**seconds=30000*")
    before_dragging = page.url
    page.locator("#chart").drag_to(page.locator("#chart"), target_position={"x": 700, "y": 99})
    page.wait_for_url(lambda url: url != before_dragging and "seconds=30000" in url)

    page.goto(f"{trends}&seconds=14400&end=2026-10-25T03:00:00Z")
    expect(page.locator("#chart .tick", has_text="02:00")).to_have_count(2)
    assert errors == []

    page.context.set_offline(True)
    page.get_by_role("button", name="Live").click()
    expect(page.locator("#connection-lost")).to_be_visible()
    page.context.set_offline(False)
    expect(page.locator("#connection-lost")).to_be_hidden()
