import pytest

from pitlamp.health.durations import DAY, HOUR
from pitlamp.health.ratings import Part
from pitlamp.health.traces import Stretch, Trace
from pitlamp.health.use import Tally, count_on


def counted(part, hours, **readings):
    """Readings are by the hour. It is counted in two goes."""
    tally, readings = Tally(1, "", -1), {"online": {0: 1}} | readings
    for end in (hours // 2, hours):
        rows = {
            p: [(h * HOUR, v) for h, v in each.items() if tally.until < h * HOUR <= end * HOUR]
            for p, each in readings.items()
        }
        traces = {point: Trace.of_rows(each) for point, each in rows.items() if each}
        count_on(tally, Part(name="p", rated=1, **part), Stretch(tally.values, traces), end * HOUR)
    return tally


@pytest.mark.parametrize(
    ("part", "readings", "used"),
    [
        ({"hours": "Run"}, {"Run": {0: 1, 3: 0, 8: 1}}, 5),
        ({"hours": "Run"}, {"Run": {0: 1}, "online": {0: 1, 2: None, 9: 1}}, 3),
        ({"hours": "Run * 2 ^ ((T - 70) / 10)"}, {"Run": {0: 1}, "T": {0: 60, 4: 90}}, 26),
        ({"count": "Run"}, {"Run": {0: 1, 1: 0, 2: 1, 3: None, 4: 1, 5: 0, 6: 1}}, 2),
        (
            {"count": "not Run", "under": "I > 5"},
            {"Run": {0: 1, 2: 0, 4: 1, 6: 0}, "I": {0: 9, 2: 0}},
            1,
        ),
        ({"counter": "N", "rolls_over_at": 65536}, {"N": {0: 65530, 6: 4, 7: 10}}, 65546),
        ({"counter": "N"}, {"N": {0: 500, 1: 0, 2: 501}}, 501),
        ({"hours": "N"}, {"N": {0: 1e305, 9: 1}}, 1),
        ({"counter": "N"}, {"N": {0: 500, 1: 510, 6: 2, 7: 5}}, 515),
    ],
)
def test_use(part, readings, used):
    assert counted(part, 10, **readings).used == pytest.approx(used)


def test_the_pace_is_use_a_day():
    shifts = {24 * day + hour: hour == 8 for day in range(10) for hour in (8, 14)}
    assert counted({"hours": "Run"}, 240, Run=shifts).pace() == pytest.approx(6)


def test_wear_is_each_days_mean_over_time():
    marks = counted({"wear": "W", "limit": 9}, 48, W={0: 1, 18: 5, 24: 3}).marks
    assert marks == [(DAY // 2, 2), (3 * DAY // 2, 3)]
