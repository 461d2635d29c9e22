"""The scheduler with the real master, on the reference network in simulated time."""

import math
from collections import Counter
from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pitlamp.tables import Table
from pitlamp_edge.polling.scheduler import BURST
from pitlamp_edge.polling.turns import Demand, Ending, Result, Traffic
from pitlamp_edge.protocols.modbus.messages import Block
from tests.support.radio import Network

pytestmark = pytest.mark.polling

A_ROUND = 41  # twenty reads and writes, and the second frame of station 16
SET_POINT = Block(Table.HOLDING, 4, (555,))
PUMPS = [{"unit": unit, "profile": "water-station"} for unit in (1, 2, 3)]


def turns(steps):
    return [(step.turn.traffic, step.turn.unit) for step in steps]


def visits(steps):
    return [unit for unit, _ in groupby(step.turn.unit for step in steps)]


def test_a_round_reads_and_writes_each_station_and_takes_the_wire_time():
    network = Network()
    steps = network.steps(A_ROUND + 1)

    assert visits(steps) == [*range(1, 21), 1]
    assert turns(steps[:2]) == [(Traffic.CYCLIC_READ, 1), (Traffic.CYCLIC_WRITE, 1)]
    # 3,064 bytes of published replies, one more in each; a second reply's 5; 21 requests of 8.
    reading, writing = 3064 + 20 + 5 + 21 * 8 + 21 * 7, 20 * (8 + 8 + 7)
    last = network.scheduler.last_round
    assert last.reading == pytest.approx(reading * 22 / 9600)
    assert last.writing == pytest.approx(writing * 22 / 9600)
    assert last.seconds == pytest.approx(last.reading + last.writing)


def test_on_demand_goes_next_and_the_round_resumes_where_it_was():
    network = Network()
    network.steps(5)
    read, write = network.ask(Demand(9, math.inf)), network.ask(Demand(7, math.inf, SET_POINT))

    assert turns(network.steps(4)) == [
        (Traffic.WRITE_ON_DEMAND, 7),
        (Traffic.WRITE_ON_DEMAND, 7),
        (Traffic.READ_ON_DEMAND, 9),
        (Traffic.CYCLIC_WRITE, 3),
    ]
    assert (read.ending, write.ending, write.read_back) == (Ending.DONE, Ending.DONE, SET_POINT)


def test_report_reads_come_half_hourly_on_request_and_again_after_a_loss():
    network = Network(assets=PUMPS, poll_every=60)
    network.stations.dead.add(3)
    steps = network.run_for(30)
    network.stations.dead.clear()
    steps += network.run_for(3500)

    done = [s.turn for s in steps if s.result is Result.ANSWERED]
    reports = Counter(turn.unit for turn in done if turn.traffic is Traffic.REPORT_READ)
    assert reports == {1: 2, 2: 2, 3: 2}
    asked = network.finish(network.ask(Demand(2, math.inf)))
    assert [step.turn.work.span.address for step in asked] == [0, 140]


def test_stations_on_display_share_a_turn_after_every_few_others():
    network = Network(display_after=4)
    network.scheduler.show({19, 20})
    assert visits(network.steps(26))[:14] == [1, 2, 3, 4, 19, 5, 6, 7, 8, 20, 9, 10, 11, 12]

    network.scheduler.show(set())
    assert Traffic.READ_ON_DEMAND not in dict(turns(network.steps(100)))


def test_between_slow_rounds_a_station_on_display_is_read_each_second():
    network = Network(assets=PUMPS, poll_every=60)
    network.scheduler.show({2})
    assert Counter(turns(network.run_for(30)))[Traffic.READ_ON_DEMAND, 2] in range(27, 31)


def test_a_station_in_fault_is_tried_every_fifth_round_until_it_answers():
    network = Network()
    station = network.scheduler.stations[5]
    network.steps(20 * A_ROUND)
    network.stations.dead.add(5)

    tried = visits(network.run_for(55))
    assert tried.count(5) == pytest.approx(tried.count(6), abs=1)
    assert not network.scheduler.is_in_fault(station, network.line.time)
    network.run_for(20)
    steps = network.run_for(400)
    rounds = "".join({5: "x", 6: "."}.get(unit, "") for unit in visits(steps))
    assert set(rounds.split("x")[1:-1]) == {"....."}
    assert sum(step.turn.unit == 5 for step in steps) == rounds.count("x")
    assert 465 < station.disconnected_for(network.line.time) < 476
    assert station.success == sum(station.transmissions) / 32 < 0.4

    network.stations.dead.clear()
    network.run_for(250)
    assert (station.success, station.disconnected_for(network.line.time)) == (1, 0)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([0, 0.1, 0.5]),
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 20), st.booleans()), max_size=150),
)
def test_under_any_load_the_round_goes_on_and_no_write_goes_twice(seed, loss, wishes):
    network, steps, demands = Network(loss, seed), [], []
    for number, (pause, unit, is_a_write) in enumerate(wishes):
        block = Block(Table.HOLDING, 4, (number,)) if is_a_write else None
        demands.append(network.ask(Demand(unit, network.line.time + 20, block)))
        steps += network.steps(pause)
    steps += network.run_for(40)

    assert all(demand.ending for demand in demands)
    runs = [(key, len(list(run))) for key, run in groupby(s.turn.demand is not None for s in steps)]
    assert max((length for is_demand, length in runs if is_demand), default=0) <= BURST
    assert sum(step.turn.demand is not None for step in steps) <= len(steps) / 2 + BURST

    set_points = Counter(f for f in network.line.sent if f[1:4] == b"\x06\x00\x04")
    assert set(set_points.values()) <= {1}
    assert len(set_points) == sum(demand.write_result is not None for demand in demands)
    scheduled = [s for s in steps if s.turn.traffic is Traffic.CYCLIC_READ]
    assert all(a.turn != b.turn or a.result is Result.AGAIN for a, b in pairwise(scheduled))


def test_a_write_whose_time_has_run_out_is_not_sent():
    network = Network()
    network.step()
    late = network.ask(Demand(1, network.line.time + 0.001, SET_POINT))  # less than the silence
    network.steps(3)
    assert (late.ending, late.write_result) == (Ending.EXPIRED, None)
    assert network.stations.written[1, 4] == 600
