from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.model import Quality
from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.profile import Profile, shipped_profile
from pitlamp.times import SECOND
from pitlamp_edge.protocols.modbus.messages import Transaction
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.support.frames import answer, ask, framed, read, refuse
from tests.support.sniffing import sniff


def listener_of(*points, **settings):
    pump = Equipment(unit=1, name="Pump", profile=Profile(version=1, points=points))
    return ListenerSettings(port="port", assets=[pump] if points else [], **settings)


class Bus:
    def __init__(self, *points, **settings):
        self.recorder = Recorder(listener_of(*points, **settings), Timeline())

    def samples(self, *frames, now=SECOND):
        transactions = [event for event in sniff(frames) if isinstance(event, Transaction)]
        return [sample for each in transactions for sample in self.recorder.record(each, now)]

    def logs(self, *frames):
        return [(sample.point, sample.value) for sample in self.samples(*frames)]


def states(samples):
    return [(s.asset, s.value, s.quality) for s in samples if s.point == "online"]


def test_unmapped_registers_are_logged_on_change():
    bus = Bus()
    assert bus.logs(read(7, 4, [1, 2])) == [("online", 1), ("hr.4", 1), ("hr.5", 2)]
    assert bus.logs(read(7, 4, [1, 2])) == []
    assert [(s.asset, s.point, s.value) for s in bus.samples(read(7, 5, [3]))] == [
        ("unit-7", "hr.5", 3)
    ]


def test_each_table_has_its_own_names():
    coils = ask(1, 0, 2, function=1) + framed("01 01 01 FE")
    discrete = ask(1, 0, 1, function=2) + framed("01 02 01 01")
    assert Bus().logs(coils, discrete, read(1, 0, [9], function=4))[1:] == [
        ("co.0", 0),
        ("co.1", 1),
        ("di.0", 1),
        ("ir.0", 9),
    ]


def test_only_a_confirmed_write_is_a_value():
    bus, write = Bus(), framed("01 06 0002 0005")
    assert bus.logs(write, refuse(1, function=6), framed("00 06 0002 0006")) == [("online", 1)]
    assert bus.logs(write, write) == [("hr.2", 5)]


def test_function_23_writes_before_it_reads():
    exchange = framed("01 17 0003 0001 0003 0001 02 00FF") + answer(1, [100], function=23)
    assert Bus().logs(exchange)[1:] == [("hr.3", 255), ("hr.3", 100)]


def test_a_profile_names_and_scales_and_leaves_the_rest_raw():
    bus = Bus({"name": "Flow", "address": 1, "scale": "0.1", "unit": "l/s"})
    _, flow, raw = bus.samples(read(1, 0, [7, 3]))
    assert (flow.asset, flow.point, flow.value, flow.about.unit) == ("Pump", "Flow", 0.3, "l/s")
    assert (raw.asset, raw.point, raw.value) == ("Pump", "hr.0", 7)


def test_overlapping_points_decode_independently():
    bus = Bus(
        {"name": "Both", "address": 0, "type": "uint32"},
        {"name": "High", "address": 0, "type": "int8", "half": "high"},
        {"name": "Status", "address": 1, "flags": {1: {"name": "Trip", "fault": "set"}}},
    )
    assert dict(bus.logs(read(1, 0, [0xFF00, 2]))[1:]) == {
        "Both": 4278190082,
        "High": -1,
        "Status": 2,
        "Trip": 1,
    }
    assert bus.logs(read(1, 0, [0xFF00, 3])) == [("Both", 4278190083), ("Status", 3)]


@pytest.mark.parametrize(
    ("logging", "logged"),
    [
        ({}, [(0, 100), (2, 104), (3, 106), (5, 111), (6, 112)]),
        ({"deadband": "5%"}, [(0, 100), (3, 106), (6, 112)]),
        ({"deadband": 50, "heartbeat": 3}, [(0, 100), (3, 106), (6, 112)]),
        ({"log": "every_sample"}, list(enumerate([100, 100, 104, 106, 106, 111, 112]))),
    ],
)
def test_what_is_logged(logging, logged):
    bus = Bus({"name": "Level", "address": 0} | logging)
    assert logged == [
        (second, sample.value)
        for second, value in enumerate([100, 100, 104, 106, 106, 111, 112])
        for sample in bus.samples(read(1, 0, [value]), now=second * (SECOND + 1000) + 1)
        if sample.point == "Level"
    ]


def test_a_board_that_goes_offline_takes_its_inputs_and_no_others():
    bus = Bus(*shipped_profile("concentrator").points)

    def poll(boards):
        registers = [boards, 0, 0, 0b01_10_10, *[0] * 11, 1200, 250, 13851, 12000]
        samples = bus.samples(read(1, 0, registers))
        return {s.point: s.value for s in samples if not s.point.startswith(("hr.", "Board"))}

    first = poll(0b1111)
    inputs = ("Methane", "Air speed", "Gearbox temperature", "Hydraulic pressure")
    assert [first[name] for name in inputs] == [2.5, 2.5, 100.01, 200]
    assert poll(0b1101) == {"Gearbox temperature": None, "Hydraulic pressure": None}
    assert poll(0b1101) == {}
    assert poll(0b1111) == {"Gearbox temperature": 100.01, "Hydraulic pressure": 200}


def test_a_new_configuration_ends_only_what_it_changes():
    bus = Bus()
    bus.samples(read(1, 0, [7]), read(2, 0, [8]))
    ended = bus.recorder.reconfigure(listener_of({"name": "Flow", "address": 0}), 2 * SECOND)

    assert {(s.asset, s.point, s.quality) for s in ended} == {
        ("unit-1", "hr.0", Quality.STALE),
        ("unit-1", "online", Quality.STALE),
    }
    assert bus.logs(read(1, 0, [7]), read(2, 0, [8])) == [("online", 1), ("Flow", 7)]


def test_the_deadband_is_measured_from_the_last_logged_value():
    bus = Bus({"name": "Flow", "address": 0, "scale": "0.1", "deadband": "0.2"})
    creeping = [read(1, 0, [raw]) for raw in (10, 11, 12, 13, 14, 11, 10)]
    assert [value for _, value in bus.logs(*creeping)[1:]] == [1.0, 1.3, 1.0]


def test_a_wide_value_never_comes_from_two_replies():
    bus = Bus({"name": "Hours", "address": 0, "type": "uint32"})
    assert bus.logs(read(1, 0, [1]), read(1, 1, [2]))[1:] == [("hr.0", 1), ("hr.1", 2)]
    assert bus.logs(read(1, 0, [1, 2])) == [("Hours", 65538)]


def test_nan_is_bad_quality():
    (_, sample) = Bus({"name": "T", "address": 0, "type": "float32"}).samples(
        read(1, 0, [0x7FC0, 0])
    )
    assert (sample.value, sample.quality) == (None, Quality.BAD)


def test_a_unit_is_offline_after_three_misses_and_online_at_any_answer():
    bus = Bus()
    bus.samples(read(1, 0, [1]))
    assert bus.samples(ask(1, 0, 1) * 2) == []
    assert bus.logs(ask(1, 0, 1) * 5) == [("online", 0)]
    assert bus.logs(read(1, 0, [1])) == [("online", 1)]


def test_a_gateways_exception_is_no_sign_of_life():
    assert Bus().logs((ask(1, 0, 1) + refuse(1, 11)) * 3) == [("online", 0)]


def test_values_of_a_block_that_keeps_failing_do_not_hold():
    bus = Bus({"name": "Flow", "address": 0})
    bus.samples(read(1, 0, [1, 2]), read(1, 9, [3]))
    failing = bus.samples((ask(1, 0, 2) + refuse(1) + read(1, 9, [3])) * 5)
    assert [(s.point, s.value, s.quality) for s in failing] == [
        ("Flow", None, Quality.BAD),
        ("hr.1", None, Quality.BAD),
    ]
    assert bus.logs(read(1, 0, [1, 2])) == [("Flow", 1), ("hr.1", 2)]


def test_a_unit_that_is_no_longer_polled_becomes_unknown():
    bus = Bus(stale_after=10)
    bus.samples(read(1, 0, [1]), now=SECOND)
    assert bus.recorder.tick(11 * SECOND) == []
    assert states(bus.recorder.tick(12 * SECOND)) == [("unit-1", 0, Quality.STALE)]
    assert bus.recorder.tick(13 * SECOND) == []


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 2), st.integers(0, 2))))
def test_every_change_is_logged_once_at_rising_times_whatever_the_clock_does(steps):
    bus, logged, expected = Bus(), defaultdict(list), defaultdict(list)
    for now, address, value in steps:
        for sample in bus.samples(read(1, address, [value]), now=now):
            logged[sample.point].append(sample)
        if expected[f"hr.{address}"][-1:] != [value]:
            expected[f"hr.{address}"].append(value)

    for point, values in expected.items():
        assert [sample.value for sample in logged[point]] == values
        times = [sample.time for sample in logged[point]]
        assert times == sorted(set(times))
