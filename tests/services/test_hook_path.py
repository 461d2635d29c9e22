from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from pitlamp.model import About
from pitlamp.profiles.profile import Profile
from pitlamp.times import from_datetime, to_datetime
from pitlamp_edge.simulators.crane import two_cranes
from pitlamp_edge.simulators.drive_gateway import Air, Gateway
from pitlamp_services.demo.crane_history import CRANES, add_crane_history
from pitlamp_services.health import life_rounds
from pitlamp_services.health.following import Follower
from pitlamp_services.historian import readings
from pitlamp_services.hook_path.drawing import views_of
from pitlamp_services.hook_path.reckoning import Axis, reckon
from tests.support.batches import NOON, sample
from tests.support.drive_logger import Bench, crane
from tests.support.fleet import measure, stocked_site

pytestmark = pytest.mark.links


def axis(*speeds, **details):
    return Axis([None if v is None else (v, v, v, 1) for v in speeds], **details)


def test_a_gap_breaks_the_path_and_only_the_unknown_axis_stands_still():
    x, y = axis(None, 1, 1, 1, 1, 1), axis(9, 0, 2, None, 2, 2)
    z = axis(*[30] * 6, metres_a_second=1 / 60)
    assert reckon([x, y, z], width=2, reach=10) == (
        [[(2, 0, 0, 0), (4, 2, 0, 1), (6, 4, 4, 2)], [(8, 6, 4, 3), (10, 8, 8, 4)]],
        6,
    )


def test_a_deadband_does_not_creep_and_a_damaged_speed_is_a_gap():
    still = axis(0, 0, 0, 0)
    assert reckon([axis(1, 0.01, 0.01, 0.01, deadband=0.01), still, still], 1, 4).stretches == [
        [(0, 0, 0, 0), (1, 1, 0, 0), (4, 1, 0, 0)]
    ]
    assert len(reckon([axis(1, 1e200, 1, 1), still, still], 1, 4).stretches) == 2
    assert reckon([axis(None), axis(0), axis(0)], 1, 1e-6).stretches == []


@pytest.mark.parametrize("seed", range(20))
def test_any_path_ends_at_the_sum_of_its_speeds_and_is_drawn_to_scale(seed):
    random = Random(seed)
    speeds = [[random.choice([0, 0, 0, random.uniform(-2, 2)]) for _ in range(60)] for _ in "xyz"]
    (stretch,), _ = reckon([axis(*each) for each in speeds], 0.5, 30)
    assert stretch[-1] == pytest.approx((30, *(sum(each) / 2 for each in speeds)))

    for view, upwards in zip(views_of([stretch]), (2, 3), strict=True):
        scale = (view.across[-1][0] - view.across[0][0]) / (view.across[-1][1] - view.across[0][1])
        (left, top), (right, bottom) = view.lines[0][0], view.lines[0][-1]
        drawn = (right - left) / scale, (top - bottom) / scale
        assert drawn == pytest.approx((stretch[-1].x, stretch[-1][upwards]), abs=0.02)
        assert all(0 < x < 900 and 0 < y < view.height for x, y in view.lines[0])


@pytest.mark.parametrize(("z", "cause"), [("d", "no point"), ("a", "'a'"), ("c", "in one of m/s")])
def test_a_path_needs_three_speeds(z, cause):
    units = {"a": "m/s", "b": "ft/min", "c": "Hz"}
    points = [{"name": name, "address": 0, "unit": unit} for name, unit in units.items()]
    with pytest.raises(ValueError, match=cause):
        Profile(version=1, points=points, path={"x": "a", "y": "b", "z": z})


def test_the_demos_crane_from_the_radio_to_its_path_alarms_and_lives(db, people):
    pit, viewer = stocked_site(db, "Coal Ltd", "Pit"), people.signed_in()
    began = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=10)
    add_crane_history(db, pit.edge_id, 3, from_datetime(began))
    gateway = Gateway(two_cranes(has_stories=True), Air(Random(4), 0.0992))
    bench = Bench(gateway, from_datetime(began), assets=[crane(1, CRANES[0].name)]).run(145)
    measure(db, pit.edge_id, *bench.samples)
    with db.transaction():
        Follower(db, pit.edge_id).judge_again(from_datetime(began))
    while life_rounds.count_next_edge(db):
        pass
    asset = f"/assets/{readings.asset_named(db, 'Pit', CRANES[0].name).id}"

    # The simulator carries a load 16 m along and 5 m across, at 3 m, and then goes back.
    end = (began + timedelta(seconds=145)).isoformat()
    (stretch,) = viewer.get(f"{asset}/path", end=end, seconds=145)["stretches"]
    _, *places = zip(*stretch, strict=True)
    assert [max(each) for each in places] == pytest.approx([16, 5, 3], abs=0.25)
    assert stretch[-1][1:3] == pytest.approx([0, 0], abs=0.25)

    codes = {row.code for row in db.execute("SELECT code FROM alarms WHERE edge_id IS NOT NULL")}
    assert codes == {"Overloaded", "Emergency stop", "Hoist gearbox wearing out"}
    assert (
        bench.values(CRANES[0].name, "Running hours")[0] == CRANES[0].counters["Running hours"][0]
    )
    german = {"Accept-Language": "de"}
    health = viewer.http.get(f"{asset}/health", headers=german).text
    assert "Hakenweg" in health
    assert "1 von 500" in health


def test_the_modbus_cranes_page_with_a_gap_and_without_data(db, people):
    pit, viewer = stocked_site(db, "Coal Ltd", "Pit"), people.signed_in()
    measure(db, pit.edge_id, sample("online", 0, 1, 0, None, About(equipment="crane")))
    asset = f"/assets/{readings.asset_named(db, 'Pit', 'unit-1').id}"
    assert "never all known" in viewer.http.get(f"{asset}/path").text

    speeds = [("Hoist speed", 0, 0.01), ("Trolley speed", 0, 0), ("Bridge speed", 0, 0.5)]
    measure(db, pit.edge_id, *(sample(*s) for s in [*speeds, ("online", 10, 0), ("online", 30, 1)]))
    end = to_datetime(NOON) + timedelta(seconds=40)
    path = viewer.get(f"{asset}/path", end=end.isoformat(), seconds=40)
    assert [stretch[-1] for stretch in path["stretches"]] == [[10, 5, 0, 0], [40, 10, 0, 0]]
    assert path["known_seconds"] == 20

    page = viewer.http.get(f"{asset}/path?end={end:%Y-%m-%dT%H:%M:%S}&seconds=120").text
    assert page.count("<polyline") == 4
    assert "Gaps in the speeds: 1." in page
    assert "drifts" in page
    assert "Hook path" not in viewer.http.get(f"/assets/{pit.asset_id}/health").text
    for refused in (
        f"/api/v1/assets/{pit.asset_id}/path",
        f"/api/v1{asset}/path?seconds=86401",
        f"{asset}/path?end=0001-01-01T00:00",
    ):
        assert viewer.http.get(refused).status_code == 422, refused
