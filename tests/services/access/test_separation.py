"""What backs the gate, and what happens to open streams and moved assets."""

import psycopg
import pytest

from pitlamp_services.access import scoping
from pitlamp_services.access.policy import Feature
from pitlamp_services.access.visit import features_of
from pitlamp_services.web import downloads
from tests.support.batches import sample
from tests.support.fleet import measure, stocked_site
from tests.support.people import refusal
from tests.support.waiting import eventually


@pytest.fixture
def pit(db):
    return stocked_site(db, "Coal Ltd", "Pit")


@pytest.fixture
def quarry(db):
    return stocked_site(db, "Gravel Ltd", "Quarry")


def views(db):
    query = "SELECT table_name FROM information_schema.views WHERE table_schema = 'scoped'"
    return [name for (name,) in db.execute(query)]


def contents(db, user_id):
    names = views(db)
    with db.transaction():
        scoping.confine(db, user_id)
        return {name: db.execute(f"TABLE {name}").fetchall() for name in names}


def test_another_customer_changes_nothing_in_any_view(db, people, pit, admin):
    customer = people.enrolled("customer_admin")
    before = contents(db, customer.id)

    quarry = stocked_site(db, "Gravel Ltd", "Quarry")
    people.signed_in("customer_admin", "Gravel Ltd")
    people.invite("service_engineer", sites=[quarry.site_id])
    admin.send("POST", f"/sites/{quarry.site_id}/edges", name="second")
    admin.send(
        "POST", f"/sites/{quarry.site_id}/health-checks", done_on="2026-01-01", findings="Worn"
    )
    admin.send("POST", f"/assets/{quarry.asset_id}/moves", edge_id=quarry.edge_id, name="Spare")

    assert contents(db, customer.id) == before
    assert len(before["samples"]) == 2


def test_with_no_user_every_view_is_empty(db, pit, admin):
    assert {name for name, rows in contents(db, 0).items() if rows} == set()


def test_a_careless_query_can_neither_read_secrets_nor_write_elsewhere(db, people, pit, quarry):
    customer = people.enrolled("customer_admin")
    for statement, error in [
        ("TABLE passwords", psycopg.errors.UndefinedTable),
        (
            f"INSERT INTO edges (site_id, name) VALUES ({quarry.site_id}, 'x')",
            psycopg.errors.WithCheckOptionViolation,
        ),
        (
            "INSERT INTO users (email, role) VALUES ('a@b', 'manufacturer_admin')",
            psycopg.errors.WithCheckOptionViolation,
        ),
    ]:
        with pytest.raises(error), db.transaction():
            scoping.confine(db, customer.id)
            db.execute(statement)


def test_the_manufacturers_people_have_every_feature(db, pit, admin):
    with db.transaction():
        scoping.confine(db, admin.id)
        assert features_of(db, pit.site_id) == set(Feature)


def test_an_edge_writes_only_to_its_own_site(db, edge, drain, quarry):
    edge.deliver(sample("Flow", 9, 666, asset="Quarry pump"))
    drain()
    sites = db.execute(
        "SELECT sites.name, value FROM latest_samples JOIN points ON points.id = point_id"
        " JOIN assets ON assets.id = asset_id JOIN edges ON edges.id = edge_id"
        " JOIN sites ON sites.id = site_id WHERE points.name = 'Flow' ORDER BY 1"
    )
    assert sites.fetchall() == [("Pit", 666), ("Quarry", 4711)]


@pytest.mark.parametrize("change", ["device", "user", "sites", "role", "tier", "sign-out"])
def test_a_change_reaches_an_open_stream_before_any_further_value(db, people, admin, pit, change):
    roles = {"sites": "service_engineer", "role": "manufacturer_admin"}
    role = roles.get(change, "customer_viewer")
    person = people.signed_in(role, sites=[pit.site_id] if change == "sites" else [])

    with person.http.stream("GET", f"/assets/{pit.asset_id}/live") as stream:
        lines = stream.iter_lines()
        assert ">4711<" in next(line for line in lines if line.startswith("data"))
        {
            "device": lambda: admin.send("POST", f"/devices/{person.device_id}/revoke"),
            "user": lambda: admin.send("POST", f"/users/{person.id}/revoke"),
            "sites": lambda: admin.send("PATCH", f"/users/{person.id}", site_ids=[]),
            "role": lambda: admin.send("PATCH", f"/users/{person.id}", role="service_engineer"),
            "tier": lambda: admin.send("DELETE", f"/subscriptions/{pit.subscription_id}"),
            "sign-out": lambda: person.send("POST", "/auth/logout"),
        }[change]()
        measure(db, pit.edge_id, sample("Flow", 9, 8888, asset="Pit pump"))
        rest = "\n".join(lines)

    assert "event: refused" in rest
    assert "8888" not in rest


@pytest.fixture
def long_history(db, pit):
    db.execute(
        "INSERT INTO samples (time, value, point_id, quality)"
        " SELECT now() + n * interval '1 ms', n, %s, 0 FROM generate_series(1, 400000) AS n",
        [pit.point_id],
    )


def test_stalled_exports_hold_up_no_other_customer_and_time_out(
    people, pit, quarry, long_history, monkeypatch
):
    hog, other = people.signed_in(), people.signed_in(organisation="Gravel Ltd")
    export = f"/api/v1/sites/{pit.site_id}/export"
    with hog.http.stream("GET", export), hog.http.stream("GET", export):
        assert refusal(hog.http.get(export)) == (429, "busy")
        assert other.call("GET", f"/sites/{quarry.site_id}/export").is_success

    monkeypatch.setattr(downloads, "STALL_SECONDS", 0.2)
    eventually(lambda: not downloads._running.total())
    with hog.http.stream("GET", export):
        eventually(lambda: not downloads._running.total())


def test_revoking_cuts_an_export_short_and_the_client_can_tell(people, admin, pit, long_history):
    person = people.signed_in()
    with person.http.stream("GET", f"/api/v1/sites/{pit.site_id}/export") as download:
        lines = download.iter_lines()
        assert next(lines) == "time,site,asset,point,value,quality"
        admin.send("POST", f"/users/{person.id}/revoke")
        with pytest.raises(Exception, match="incomplete chunked read"):
            list(lines)


def test_a_finished_export_frees_its_slot(people, pit):
    person = people.signed_in()
    for _ in range(5):
        assert person.call("GET", f"/sites/{pit.site_id}/export").text.count("\n") == 3


def test_a_moved_assets_history_stays_with_the_customer_who_measured_it(
    db, people, admin, pit, quarry
):
    seller, buyer = (
        people.signed_in("customer_admin"),
        people.signed_in("customer_admin", "Gravel Ltd"),
    )
    move = admin.send(
        "POST", f"/assets/{pit.asset_id}/moves", edge_id=quarry.edge_id, name="Bought"
    )
    measure(db, quarry.edge_id, sample("Flow", 50, 1234, asset="Bought"))

    def export(person, site):
        return person.call("GET", f"/sites/{site.site_id}/export").text

    assert "Pit pump,Flow,4711" in export(seller, pit)
    assert "1234" not in export(seller, pit)
    assert [line for line in export(buyer, quarry).splitlines() if "Bought" in line][-1].endswith(
        "1234,good"
    )
    assert "Bought,Flow,4711" not in export(buyer, quarry)
    assert refusal(buyer.call("GET", f"/points/{pit.point_id}/samples")) == (404, "not_found")
    assert refusal(seller.call("GET", f"/assets/{move['to_asset_id']}/points")) == (
        404,
        "not_found",
    )

    assert seller.get(f"/sites/{pit.site_id}/assets")[0]["moved_at"] == move["moved_at"]
    assert "Quarry" not in str(seller.get("/audit"))
    assert admin.get(f"/assets/{move['to_asset_id']}/moves") == [move]


@pytest.mark.parametrize("moment", ["0001-01-01T00:00:00+01:00", "9999-12-31T23:59:59-01:00"])
def test_a_move_needs_a_believable_date(admin, pit, moment):
    move = {"edge_id": pit.edge_id, "name": "Spare", "moved_at": moment}
    assert admin.call("POST", f"/assets/{pit.asset_id}/moves", **move).status_code == 422
