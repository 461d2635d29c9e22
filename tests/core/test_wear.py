import io
import json
from math import exp, inf, nan
from random import Random
from statistics import mean

import openpyxl
import pytest

from pitlamp.errors import PitlampError
from pitlamp.life.numbers import DecimalMark
from pitlamp.life.table import read_wear
from pitlamp.life.wear import forecast
from tests.support import wear
from tests.support.needs import public_data
from tests.support.processes import pitlamp


def line(count=50, noise=0.0, seed=0):
    """Rises from 0 towards 1 at age `count`."""
    random = Random(seed)
    return [(age, age / count + random.gauss(0, noise)) for age in range(1, count + 1)]


def test_the_batteries_are_forecast_better_than_by_a_straight_line():
    results = [
        (forecast(readings, wear.BATTERY_LIMIT), left)
        for name in wear.BATTERY_LIVES
        for readings, left in wear.battery_cases(public_data(f"life/{name}"))
    ]
    assert mean(abs(found.remaining - left) for found, left in results) < 17.9
    assert sum(found.low <= left <= found.high for found, left in results) >= 8


@pytest.mark.parametrize("family", wear.FAMILIES)
def test_the_interval_mostly_holds_the_truth_despite_outliers(family):
    cases = [wear.simulated(family, seed, outliers=0.05) for seed in range(30)]
    results = [(found, left) for *case, left in cases if (found := forecast(*case))]
    assert len(results) >= 26
    assert all(0 <= found.low <= found.remaining <= found.high < inf for found, _ in results)
    assert mean(found.low <= left <= found.high for found, left in results) >= 0.6


@pytest.mark.parametrize("count", [4, 10, 200, 100_000])
def test_an_exact_line_is_followed_closely(count):
    assert forecast(line(count), 1.5) == pytest.approx([count / 2] * 3, rel=0.01)


def test_exact_acceleration_is_followed():
    readings = [(age, exp(age / 30)) for age in range(61)]
    assert forecast(readings, exp(3)).remaining == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize("scale", [1e-200, -1, 1e200])
def test_units_direction_and_order_make_no_difference(scale):
    readings = line(noise=0.02)
    rescaled = [(age * abs(scale), value * scale) for age, value in reversed(readings)]
    found = [each / abs(scale) for each in forecast(rescaled, 2 * scale)]
    assert found == pytest.approx(forecast(readings, 2), rel=1e-3)


@pytest.mark.parametrize("at", [0, 25, 49])
@pytest.mark.parametrize("wild", [-999, 999, nan])
def test_one_wild_reading_is_ignored(at, wild):
    readings = line(noise=0.01)
    readings[at] = (readings[at][0], wild)
    assert forecast(readings, 2).remaining == pytest.approx(50, rel=0.1)


def test_a_coarse_gauge_shows_its_trend():
    readings = [(age, age // 10) for age in range(65)]
    assert forecast(readings, 10).remaining == pytest.approx(40, rel=0.25)


def test_flat_noise_seldom_passes_for_a_trend():
    assert sum(forecast(wear.flat(seed), 8) is not None for seed in range(100)) <= 2


@pytest.mark.parametrize(
    ("readings", "limit"),
    [
        ([], 1),
        ([(1, 0.1), (1, 0.2)], 1),
        (line(3), 2),
        ([(age, 5.0) for age in range(20)], 6),
        (line(noise=0.02), -1),
        ([(age, 1 - exp(-age / 10)) for age in range(60)], 2),
    ],
    ids=["empty", "one age", "three rows", "constant", "moving away", "levelled off"],
)
def test_there_is_no_trend_yet(readings, limit):
    assert forecast(readings, limit) is None


@pytest.mark.parametrize(
    "readings",
    [line(noise=0.01), line(3), [(age, float(age > 40)) for age in range(50)]],
    ids=["gradually", "three rows", "in a jump"],
)
def test_nothing_remains_past_the_limit(readings):
    assert forecast(readings, 0.8) == (0, 0, 0)


@pytest.mark.parametrize(
    "content",
    [
        b"1,1.5\n2,2.25\n",
        b"Pump 3\n\nhours,wear\n1,1.5\n\n,\n2,2.25\n",
        b"1;1,5\n2;2,25\n",
        b"1,0\t1,5\n2,0\t2,25\n",
        b"1 1.5\n2 2.25\n",
        b',h,mm,\n,1,"1,5",\n,2,"2,25",\n',
        b"h,mm\n1,1.5\nh,mm\n# relined\n2,2.25\n",
        "âge;usure\r\n1;1,5\r\n2;2,25\r\n".encode("utf-16"),
    ],
)
def test_a_table_is_read_however_it_was_saved(content):
    assert read_wear(content).readings == [(1, 1.5), (2, 2.25)]


def test_a_workbook_is_read():
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Liner"], ["hours", "mm"], [1, 1.5], [2, 2.25]):
        workbook.active.append(row)
    workbook.save(file)
    assert read_wear(file.getvalue()) == ([(1, 1.5), (2, 2.25)], "hours", [])


def test_missing_values_are_left_out_and_reported():
    table = read_wear(b"h,mm\n1,1.5\n2,\n3,N/A\n4,2\n")
    assert table.readings == [(1, 1.5), (4, 2)]
    assert "2, first on line 3" in table.notes[0]


def test_a_duration_may_be_the_wear_but_that_is_said():
    assert "'stroke' was read as the age" in read_wear(b"stroke,time\n1,1.5\n").notes[0]


def test_the_decimal_mark_can_be_given():
    assert read_wear(b"1\t1,234\n", mark=DecimalMark.POINT).readings == [(1, 1234)]
    assert read_wear(b"1\t1,234\n", mark=DecimalMark.COMMA).readings == [(1, 1.234)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"h,mm\n1,1.5\n2,worn\n", "line 3: 'worn' is not a number"),
        (b"h,mm\n1,1,5\n2,2,5\n", "line 2 has more than two columns"),
        (b"1;1,5\n2;2.5\n", "line 2: '2.5' is not a number with a decimal comma"),
        (b"1\t1,234\n2\t1,345\n", "line 1: .* give --decimal"),
        (b"day,mm\n01/02/2026,1\n", "line 2: '01/02/2026' is no age"),
        (b"2026-01-01,1\n5,2\n", "line 2: '5' is no time"),
        (b"2026-01-01T00:00Z,1\n2026-01-02T00:00,2\n", "line 2: give every time a zone"),
        (b"mm,cycle\n1.5,1\n", "line 1: the age, 'cycle', must be the first"),
        (b"1,1\n2,1e999\n", "line 2: '1e999' is too large"),
        (b"hours,mm\n", "no row has an age"),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(content, message):
    with pytest.raises(PitlampError, match=message):
        read_wear(content)


def written(folder, readings):
    path = folder / "wear.csv"
    path.write_text("hours,mm\n" + "".join(f"{age},{value}\n" for age, value in readings))
    return path


def test_the_command_forecasts_from_a_long_file(tmp_path):
    readings = line(100_000, noise=0.05)
    result = pitlamp("life", written(tmp_path, readings), "--limit", 2, "--json")
    assert json.loads(result.stdout) == forecast(readings, 2)._asdict()
    assert json.loads(result.stdout)["remaining"] == pytest.approx(100_000, rel=0.03)


def test_the_command_says_when_there_is_no_trend_or_no_life(tmp_path):
    path = written(tmp_path, line())
    nulls = json.loads(pitlamp("life", path, "--limit", -1, "--json").stdout)
    assert nulls == {"remaining": None, "low": None, "high": None}
    assert pitlamp("life", path, "--limit", -1).stdout.startswith("No trend yet")
    assert pitlamp("life", path, "--limit", 0.5).stdout.startswith("No life remains")


def test_the_command_counts_days_between_times(tmp_path):
    path = written(tmp_path, [(f"2026-03-{day:02} 06:00:00", day) for day in range(1, 21)])
    result = pitlamp("life", path, "--limit", 30)
    assert result.stdout.startswith("About 10 days")
    assert "in days" in result.stderr


def test_the_command_refuses_a_limit_that_is_no_number(tmp_path):
    result = pitlamp("life", written(tmp_path, line()), "--limit", "nan", check=False)
    assert result.returncode == 1
    assert "--limit must be a finite number" in result.stderr
