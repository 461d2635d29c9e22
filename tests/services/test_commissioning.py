import pytest
from playwright.sync_api import expect

from pitlamp import batch
from pitlamp.model import About, Quality, Sample
from pitlamp.times import to_datetime
from pitlamp_services.commissioning import jobs, replacing
from pitlamp_services.historian.replacement import replace_history
from tests.support.batches import NOON, sample
from tests.support.fleet import measure, stocked_site

SITE = "version: 1\nassets: [{unit: 1, name: Hoist, profile: crane}]\n"
STALE = "stale"


def put(person, edge_id, text):
    return person.http.put(f"/api/v1/edges/{edge_id}/configuration", content=text)


def test_versions_have_an_author_a_diff_and_a_way_back(admin, edge_id):
    overridden = SITE.replace("crane", "crane, overrides: {Load: {deadband: 1}}")
    pushed = [put(admin, edge_id, text).json() for text in (SITE, SITE, overridden)]
    assert [(p["version"], p["is_new"]) for p in pushed] == [(1, True), (1, False), (2, True)]
    assert "+  overrides:" in pushed[2]["diff"]

    path = f"/edges/{edge_id}/configuration"
    admin.send("POST", f"{path}/rollback", version=1)
    assert admin.get(path)["text"] == admin.get(path, version=1)["text"]
    versions = admin.get(f"{path}/history")["versions"]
    assert [(v["version"], v["author"]) for v in versions] == [(n, admin.email) for n in (3, 2, 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SITE.replace("crane", "/etc/hostname"), "there is no profile"),
        (SITE.replace("crane", "crane, overrides: {Lode: {scale: 2}}"), "no point 'Lode'"),
        (SITE.replace("}]", "}, {unit: 1}]"), "unit 1 is used twice"),
        (SITE + "uplinks: []", "uplinks"),
    ],
)
def test_a_mistaken_configuration_is_not_stored(admin, edge_id, text, cause):
    response = put(admin, edge_id, text)
    assert (response.status_code, cause in response.json()["error_description"]) == (422, True)
    assert admin.get(f"/edges/{edge_id}/configuration/history")["versions"] == []


def test_an_edge_cannot_answer_anothers_job(db, admin, edge):
    other = stocked_site(db, "Gravel Ltd", "Quarry").edge_id
    job = admin.send("POST", f"/edges/{other}/jobs", kind="decode_again")
    headers = {"Authorization": f"Bearer {edge.token}"}
    for path in ("parts/0", "outcome"):
        response = edge.http.post(f"/sync/v1/jobs/{job['id']}/{path}", json={}, headers=headers)
        assert response.status_code == 404


def test_only_so_many_jobs_wait_for_an_edge(admin, edge_id, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_WAITING", 2)
    answers = [admin.call("POST", f"/edges/{edge_id}/jobs", kind="discover") for _ in range(3)]
    assert [answer.status_code for answer in answers] == [202, 202, 429]


def test_a_job_that_cannot_be_applied_holds_up_no_other(db, admin, edge_id):
    job = admin.send("POST", f"/edges/{edge_id}/jobs", kind="decode_again")
    db.execute("UPDATE jobs SET (state, result, delivered_at) = ('delivered', '{}', now())")
    assert [replacing.apply_next(db) for _ in range(2)] == [True, False]
    assert jobs.get(db, job["id"]).state == "failed"


def online(seconds, asset="unit-1", source="bus"):
    return sample("online", seconds, 1, Quality.GOOD, None, About(source=source), asset=asset)


def history(db, point, asset="unit-1"):
    rows = db.execute(
        "SELECT extract(epoch FROM time - %s) AS second, value, quality FROM samples"
        " JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id"
        " WHERE points.name = %s AND assets.name = %s ORDER BY time",
        [to_datetime(NOON), point, asset],
    )
    return [(row.second, STALE if row.quality == Quality.STALE else row.value) for row in rows]


def test_replacing_a_period_leaves_what_history_says_outside_it(db, edge_id):
    raw = [sample("hr.0", second, second) for second in (1, 12, 25)]
    elsewhere = [online(0, "Fan", "other bus"), sample("hr.0", 12, 9, asset="Fan")]
    measure(db, edge_id, online(0), *raw, sample("hr.1", 13, 5), *elsewhere)

    period = [to_datetime(NOON + second * 10**6) for second in (10, 20)]
    for _ in range(2):
        with db.transaction():
            fresh = batch.to_series([online(11), sample("Flow", 12, 1.2)])
            replace_history(db, edge_id, "bus", [period], [fresh])

        assert history(db, "Flow") == [(12, 1.2), (20, STALE)]
        assert history(db, "hr.0") == [(1, 1), (10, STALE), (20, 12), (25, 25)]
        assert history(db, "hr.1") == [(20, 5)]
        assert history(db, "hr.0", "Fan") == [(12, 9)]


def test_wide_integers_strings_and_labels_reach_the_browser(db, people, page_of):
    site = stocked_site(db, "Coal Ltd", "Pit")
    measure(
        db,
        site.edge_id,
        Sample("Pit pump", "Total", NOON, float(2**64 - 1), text=str(2**64 - 1)),
        Sample("Pit pump", "Serial", NOON, None, text="<b>PV1</b>"),
        Sample("Pit pump", "Mode", NOON, 1, about=About(labels={"1": "Remote"})),
    )
    page = page_of("manufacturer_admin")
    page.goto(f"/assets/{site.asset_id}")
    for text in ("18446744073709551615", "<b>PV1</b>", "Remote"):
        expect(page.locator("main")).to_contain_text(text)


def test_an_upload_asks_what_is_open_and_previews_live_values(db, people, page_of, tmp_path):
    site = stocked_site(db, "Coal Ltd", "Pit")
    measure(db, site.edge_id, sample("hr.4", 2, 0xFF38, asset="Pit pump"))
    file = tmp_path / "vendor.csv"
    file.write_text("Address,Table,Name,Type,Scale\n5,holding,<i>Oil</i>,s16,1/10\n6,holding,Spare")

    page = page_of("manufacturer_admin")
    page.goto("/maps")
    page.get_by_label("The vendor's file").set_input_files(file)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("alert")).to_contain_text("--address-base")

    page.get_by_label("Address base").select_option("1")
    page.get_by_label("Show values from").select_option(label="Pit pump")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("tbody td")).to_have_text(
        ["<i>Oil</i>", "holding", "4", "int16", "0.1", "", "-20.0"]
    )
    expect(page.locator("#remarks")).to_contain_text("Skipped line 3: it is reserved")
    with page.expect_download() as download:
        page.get_by_text("Download the profile").click()
    assert "address: 4" in download.value.path().read_text()
