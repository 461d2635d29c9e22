"""The session, sampling and simulator together in simulated time; then on a pseudo-terminal."""

import math
from contextlib import closing
from random import Random

import pytest

from pitlamp.profiles.assets import Equipment as Described
from pitlamp.profiles.profile import Profile
from pitlamp_edge.protocols.drive_logger.decoder import Decoder
from pitlamp_edge.protocols.drive_logger.packets import Counters, Dialect
from pitlamp_edge.simulators.crane import two_cranes
from pitlamp_edge.simulators.drive_gateway import Air, Gateway
from pitlamp_edge.sources.drive_logger.sampling import loss_between
from pitlamp_edge.sources.drive_logger.settings import DriveLoggerSettings
from tests.support.drive_logger import Bench, crane
from tests.support.rigs.drive_logger import Equipment
from tests.support.sources import Running
from tests.support.waiting import eventually

pytestmark = pytest.mark.links

MODES = ["continuous", "changes"]


@pytest.fixture
def hertz():
    return dict.fromkeys(range(1, 7), 1000)


def steady(hertz, dialect=Dialect(), **settings):  # noqa: B008
    converters = {
        node: lambda parameter, _, node=node: hertz[node] * (parameter.number == 188)
        for node in hertz
    }
    return Bench(Gateway(converters, Air(Random(3)), dialect), **dialect._asdict(), **settings)


@pytest.mark.parametrize("mode", MODES)
def test_a_gateway_that_restarts_in_silence_is_configured_again(hertz, mode):
    bench = steady(hertz, Dialect("little", "body"), mode=mode).run(30)
    assert bench.values("Old", "online") == [1]  # silence alone is no death
    assert bench.values("Old", "Hoist speed") == [0.05]

    bench.gateway.restart(bench.seconds)
    hertz[3] = hertz[6] = -2500
    bench.run(7)
    assert (
        bench.values("Old", "Bridge speed")[-1] == bench.values("New", "Bridge speed")[-1] == -0.5
    )
    assert bench.values("Old", "online")[-1] == 1


@pytest.mark.parametrize("mode", MODES)
def test_a_dead_node_loses_its_own_values_and_no_others(hertz, mode):
    bench = steady(hertz, mode=mode).run(3)
    bench.samples.clear()
    bench.gateway.switched_off = {2}
    bench.run(12)
    assert [(s.asset, s.point, s.quality.label) for s in bench.samples] == [
        ("Old", "Trolley speed", "bad")
    ]

    bench.gateway.switched_off = {1, 2, 3}
    assert bench.run(20).values("Old", "online") == [0]
    bench.gateway.switched_off = {1, 3}
    assert bench.run(10).values("Old", "online") == [0, 1]
    assert bench.values("Old", "Trolley speed") == [None, 0.1]
    assert bench.values("Old", "Hoist speed") == bench.values("Old", "Bridge speed") == [None]
    assert {sample.asset for sample in bench.samples} == {"Old"}


def test_values_of_other_parameters_are_not_taken(hertz):
    bench = steady(hertz).run(3)
    other = Bench(bench.gateway, assets=[{"unit": 1}])
    other.seconds = bench.seconds
    assert other.run(2).values("unit-1", "index.188") == [1000]  # never the load's 0, in slot one


@pytest.mark.parametrize(("resends", "expected"), [(False, 0.0992), (True, 0.0992**2)])
def test_radio_loss_agrees_with_theory(hertz, resends, expected):
    bench = steady(hertz).run(2)
    gateway, decoder, packets = bench.gateway, Decoder(Dialect()), []
    gateway.air = Air(Random(5), 0.0992, resends)
    for second in range(3, 803):  # a round each
        packets += decoder.feed(gateway.exchange(b"", second))
    counters = {packet.node: packet.counters for packet in packets}.values()
    lost, requests = map(sum, zip(*counters, strict=True))

    four_sigma = 4 * math.sqrt(expected * (1 - expected) / requests)
    assert lost / requests == pytest.approx(expected, abs=four_sigma)
    assert len(packets) == pytest.approx(6 * 799 - lost, abs=12)  # give or take a round or two


def test_loss_is_a_point_and_survives_wraps_and_restarts(hertz):
    bench = steady(hertz, diagnose_every=20).run(1)
    bench.gateway.air = Air(Random(1), 0.2, resends=False)
    bench.run(41)
    lost, asked = (bench.values("New", f"bus.node_5.{n}") for n in ("lost_packets", "requests"))
    share = (lost[-1] - lost[-2]) / (asked[-1] - asked[-2])
    assert 0.05 < share < 0.4
    assert bench.values("New", "bus.node_5.loss")[-1] == round(100 * share, 2)

    assert loss_between(Counters(65535, 10**6), Counters(4, 10**6 + 100)) == 0.05
    assert loss_between(Counters(50, 900), Counters(1, 10)) == 0.1
    assert loss_between(Counters(5, 9), Counters(5, 9)) is None


def test_the_demos_crane_has_its_troubles_within_two_minutes():
    bench = Bench(Gateway(two_cranes(has_stories=True), Air(Random(2), 0.0992))).run(120)
    assert bench.values("Old", "Overload") == bench.values("Old", "EmergencyStop") == [0, 1, 0]
    assert bench.values("New", "Overload") == [0]
    assert bench.values("Old", "Running hours") == [6050, 6050.01]


def reading(*points, unit=1):
    named = [{"name": f"p{n}"} | point for n, point in enumerate(points)]
    return Described(unit=unit, profile=Profile(version=1, points=named))


@pytest.mark.parametrize(
    ("assets", "cause"),
    [
        ([reading({"address": 4})], "needs a `node` such as"),
        ([reading({"node": "index=70000"})], "up to 65534"),
        ([reading({"node": "65535/id=1"})], "up to 65534"),
        ([reading({"node": "id=1", "type": "float64"})], "has 32 bits"),
        ([reading(*({"node": f"id={n}"} for n in range(11)))], "so not p10 too"),
        ([crane(1, "A"), crane(3, "B")], "node"),
        ([crane(1, "A"), crane(4, "B"), {"unit": 9}], "these need 7"),
    ],
)
def test_what_a_gateway_cannot_do_is_refused_also_in_a_push(assets, cause):
    with pytest.raises(ValueError, match=cause):
        DriveLoggerSettings(port="/dev/null", assets=assets)
    pushed = [DriveLoggerSettings(port="/dev/null", assets=[each]) for each in assets[1:]]
    if pushed:
        first = DriveLoggerSettings(port="/dev/null", assets=assets[:1])
        with pytest.raises(ValueError, match=cause):
            first.with_assets([each.assets[0] for each in (first, *pushed)])


def test_every_type_takes_its_bits_of_a_parameter():
    bits = {1: -2, 2: 0x43130000}
    asset = reading(
        *({"node": "513/id=1", "type": kind} for kind in ("int8", "int16", "uint16", "int32")),
        {"node": "513/id=2", "type": "float32"},
    )
    gateway = Gateway({513: lambda p, _: p.kind and bits[p.number]}, Air(Random(1)))
    bench = Bench(gateway, assets=[asset]).run(1)
    assert [bench.values("unit-1", f"p{n}") for n in range(5)] == [[-2], [-2], [65534], [-2], [147]]


def test_on_a_port_a_quiet_gateway_is_started_again_and_stopped_at_the_end(tmp_path):
    with closing(Equipment(tmp_path)) as rig:
        with Running(tmp_path, rig.source | {"mode": "changes", "check_every": 0.3}) as running:
            running.reads("Machine", "Level", 0)
            rig.gateway.restart(0)
            rig.set_level(9)
            running.reads("Machine", "Level", 9)
        eventually(lambda: not rig.gateway.is_logging)
