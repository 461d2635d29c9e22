import csv
import time

import pytest

from pitlamp.model import Quality
from tests.support.batches import CLOCK, sample
from tests.support.processes import pitlamp


@pytest.fixture
def now_showing(admin, drain):
    def state_and_quality():
        drain()
        (asset,) = admin.http.get("/api/v1/sites/1/assets").json()
        points = admin.http.get(f"/api/v1/assets/{asset['id']}/points").json()
        return asset["state"], {point["name"]: point["quality"] for point in points}["p"]

    return state_and_quality


def test_a_value_is_good_only_while_its_source_is_known_to_be_alive(db, edge, now_showing):
    edge.deliver(sample("online", 0, 1), sample("p", 1, 5))
    assert now_showing() == ("online", "good")
    edge.deliver(sample("online", 2, 0))
    assert now_showing() == ("offline", "offline")
    edge.deliver(sample("online", 3, 0, Quality.STALE))
    assert now_showing() == ("unknown", "stale")
    edge.deliver(sample("online", 4, 1))
    assert now_showing() == ("online", "good")

    db.execute("UPDATE edges SET current_at = now() - interval '1 minute'")
    assert now_showing() == ("unknown", "stale")
    edge.deliver()
    assert now_showing() == ("online", "good")


def test_an_old_backlog_does_not_look_live(edge, now_showing):
    an_hour_on = CLOCK.model_copy(update={"monotonic": CLOCK.monotonic + 3600 * 10**6})
    edge.deliver(sample("online", 0, 1), sample("p", 1, 5), sent=an_hour_on)
    assert now_showing() == ("unknown", "stale")


def test_a_wrong_site_clock_is_measured_and_shown(admin, edge):
    edge.deliver(sent=CLOCK.model_copy(update={"wall": int((time.time() + 1810) * 10**6)}))
    assert admin.http.get("/api/v1/sites/1/edges").json()[0]["clock_error"] == pytest.approx(
        1800, abs=30
    )
    assert "30 minutes fast" in " ".join(admin.http.get("/").text.split())


def test_history_comes_in_pages(admin, edge, drain):
    edge.deliver(*(sample("p", second, second) for second in range(5)))
    drain()
    pages, query = [], {"limit": 2, "end": "2026-05-28T20:26:44Z"}
    while query.get("start", "first page"):
        page = admin.http.get("/api/v1/points/1/samples", params=query).json()
        pages.append([each["value"] for each in page["samples"]])
        query["start"] = page["next_start"]
    assert pages == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/sites/9/assets", 404, "no such site"),
        ("/assets/9/points", 404, "no such asset"),
        ("/points/9/samples", 404, "no such point"),
        ("/points/99999999999/samples", 404, "no such point"),
        ("/sites/1/export?start=2026-01-01T00:00:00", 422, "timezone"),
    ],
)
def test_refusals_name_their_cause(admin, path, status, cause):
    response = admin.http.get(f"/api/v1{path}")
    assert response.status_code == status
    assert cause in response.json()["error_description"]


def test_names_from_an_edge_stay_text_in_pages(admin, edge, drain):
    edge.deliver(sample("<b>p", 0, 1, Quality.GOOD, "<i>"), sample("x", 0, 1, asset="<script>x"))
    drain()
    for path in ("/", "/assets/1", "/assets/2"):
        html = admin.http.get(path).raise_for_status().text
        assert "&lt;" in html
        assert not any(tag in html for tag in ("<b>", "<i>", "<script>x"))


def test_export_is_in_time_order_and_safe_in_a_spreadsheet(database_url, edge, drain):
    edge.deliver(sample("=1+1", 2, -0.5, asset='@a,"é"'), sample("hr.4", 3, None, Quality.BAD))
    edge.deliver(sample("hr.4", 0.5, 3300))
    drain()
    exported = pitlamp("export", env={"PITLAMP_DATABASE_URL": database_url}).stdout
    assert list(csv.reader(exported.splitlines())) == [
        ["time", "site", "asset", "point", "value", "quality"],
        ["2026-05-28T20:26:40.500000Z", "Pit", "unit-1", "hr.4", "3300", "good"],
        ["2026-05-28T20:26:42.000000Z", "Pit", '\'@a,"é"', "'=1+1", "-0.5", "good"],
        ["2026-05-28T20:26:43.000000Z", "Pit", "unit-1", "hr.4", "", "bad"],
    ]


def test_export_of_a_mistyped_folder_makes_no_database(tmp_path):
    result = pitlamp("export", "--data-dir", tmp_path / "typo", check=False)
    assert "no Pitlamp database" in result.stderr
    assert not (tmp_path / "typo").exists()
