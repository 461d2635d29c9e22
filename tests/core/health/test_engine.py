from random import Random

import pytest
from hypothesis import given
from pydantic import TypeAdapter

from pitlamp import batch
from pitlamp.health.engine import Engine, first_late
from pitlamp.health.state import EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.model import Quality
from tests.support.batches import NOON, sample
from tests.support.health import EVERY_KIND, SEEDS, cut_up, online, random_samples, rule

STATE = TypeAdapter(EdgeState)
HOUR = 3600


def history_of(batches, rules, until=0):
    """The state is stored and read back between batches."""
    rulebooks, state, alarms, lights = [Rulebook([]), Rulebook(rules)], EdgeState(1), {}, []
    for samples in [*batches, []]:
        series = batch.to_series(samples)
        assert first_late(state, series) is None
        engine = Engine(state, lambda name, _: rulebooks[name != "bus"], None)
        changes = engine.advance(series, 0 if samples else NOON + until * 10**6)
        alarms |= {key: change.episode for key, change in changes.alarms.items()}
        lights += changes.lights
        state = STATE.validate_json(STATE.dump_json(state, exclude_defaults=True))
    return alarms, sorted(lights)


def second(time):
    return time and round((time - NOON) / 10**6)


def spells(keys, *readings, until=1000):
    samples = [online("unit-1", -1), *(sample(*reading) for reading in readings)]
    alarms, _ = history_of([samples], [rule("R", **{"fold_within": 0} | keys)], until)
    return [(second(alarm.raised_at), second(alarm.cleared_at)) for alarm in alarms.values()]


def series(point, values):
    return [(point, seconds, value) for seconds, value in values.items()]


@pytest.mark.parametrize(
    ("keys", "readings", "expected"),
    [
        ({"when": "A > 5", "on_delay": "1min"}, series("A", {0: 6, 50: 1, 60: 7}), [(120, None)]),
        ({"when": "A > 5", "off_delay": 30}, series("A", {1: 6, 10: 1, 20: 6, 25: 1}), [(1, 55)]),
        ({"when": "A > 5", "until": "A < 3"}, series("A", {1: 6, 2: 4, 3: 6, 9: 2}), [(1, 9)]),
        (
            {"when": "A > 5", "only_while": "Run"},
            [("A", 1, 6), *series("Run", {2: 0, 5: 1, 8: 0})],
            [(5, 8)],
        ),
        ({"when": "A > 5"}, [("A", 1, 6), ("A", 2, None, Quality.BAD), ("A", 9, 1)], [(1, 9)]),
        ({"when": "A > 5", "on_delay": 5}, [("A", 1, 6), ("A", 2, None, Quality.BAD)], []),
        (
            {"count": {"of": "A", "within": 100, "above": 1}},
            series("A", {0: 1, 5: 0, 10: 1, 20: 0, 30: 1}),
            [(30, 110)],
        ),
        (
            {"time": {"of": "A", "within": 100, "above": 40}},
            series("A", {0: 1, 30: 0, 50: 1, 70: 0}),
            [(60, 110)],
        ),
        (
            {"change": {"of": "A", "within": 60, "above": 5}},
            series("A", {0: 1, 10: 4, 40: 8}),
            [(40, 70)],
        ),
        ({"change": {"of": "A", "within": 60, "above": 5}}, series("A", {0: 1, 10: 4, 80: 8}), []),
        (
            {"stuck": {"of": "A", "lasting": 100}},
            series("A", {0: 1, 50: 2, 70: 2, 200: 3}),
            [(150, 200), (300, None)],
        ),
    ],
)
def test_conditions(keys, readings, expected):
    assert spells(keys, *readings) == expected


def test_running_at_an_unusual_time_of_day_is_named():
    midnight = -(NOON // 10**6 % 86_400)
    shifts = {
        midnight + (24 * day + hour) * HOUR: hour == 8 for day in range(1, 7) for hour in (8, 16)
    }
    at_night = {midnight + (24 * 7 + hour) * HOUR: hour == 2 for hour in (2, 3)}
    samples = [
        online("unit-1", 0),
        *(sample("Run", t, float(v)) for t, v in (shifts | at_night).items()),
    ]
    odd = rule("Odd", unusual={"of": "Run", "by_time_of_day": True})

    (alarm,) = history_of([samples], [odd], max(at_night) + 2 * HOUR)[0].values()
    assert second(alarm.raised_at) == max(at_night)
    assert alarm.finding == "Run averaged 1 over 1h; it is usually 0 to 0 at this time of day"


def test_chatter_is_one_alarm_with_a_count():
    chatter = [sample("A", n, n % 2) for n in (*range(1, 11), 701)]
    alarms, _ = history_of([[online("unit-1", 0), *chatter]], [rule("R", when="A")])
    assert [(second(a.raised_at), a.count) for a in alarms.values()] == [(1, 5), (701, 1)]


@pytest.mark.parametrize(
    ("afterwards", "expected"),
    [
        ([online("u1", 100, 0)], [("u1", "Not answering")]),
        ([online(f"u{n}", 100 + n / 10, 0) for n in range(50)], [("bus", "Bus down")]),
        (
            [online(f"u{n}", 100 + n / 10, 0, Quality.STALE) for n in range(50)],
            [("bus", "Bus down")],
        ),
        ([online("bus", 100, 0)], [("bus", "Bus down")]),
        ([online("only scanned", 100, 0)], []),
    ],
)
def test_a_dead_bus_is_one_alarm_and_a_dead_device_another(afterwards, expected):
    alive = [online("bus", 0), *(online(f"u{n}", 1 + n) for n in range(50))]
    assert [key[:2] for key in history_of([alive, afterwards], [], 500)[0]] == expected


def test_bad_or_stale_data_is_never_green():
    samples = [
        online("unit-1", 0),
        sample("B", 1, None, Quality.BAD),
        sample("B", 2, 0),
        sample("A", 3, 1),
        sample("A", 4, 0),
        online("unit-1", 5, 0, Quality.STALE),
    ]
    lights = history_of([samples], [rule("R", when="A")])[1]
    assert [light[2:] for light in lights] == [
        ("green", ""),
        ("grey", "bad data"),
        ("green", ""),
        ("amber", ""),
        ("green", ""),
        ("grey", "not heard"),
    ]


@given(SEEDS)
def test_how_samples_are_cut_into_batches_changes_nothing(seed):
    random = Random(seed)
    samples = random_samples(random, 80)
    one_by_one = history_of([[each] for each in samples], EVERY_KIND, 10_000)
    assert (
        history_of(cut_up(samples, random, random.choice([1, 4, 25])), EVERY_KIND, 10_000)
        == one_by_one
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_long_batch_which_rules_halve_gives_what_short_ones_do(seed):
    random = Random(seed)
    samples = random_samples(random, 1000, gaps=(1, 1, 2, 10))
    in_pieces = history_of(cut_up(samples, random, 200), EVERY_KIND, 10_000)
    assert history_of([samples], EVERY_KIND, 10_000) == in_pieces


def test_the_random_samples_raise_every_kind():
    alarms, _ = history_of([random_samples(Random(1), 1500)], EVERY_KIND)
    assert {code for _, code, _ in alarms} == {r.code for r in EVERY_KIND} | {
        "Bus down",
        "Not answering",
    }
