import pytest
from pydantic import ValidationError

from pitlamp.times import SECOND
from pitlamp_edge.protocols.hart_sensor.sniffer import Sniffer
from pitlamp_edge.protocols.links import SERIAL_LINE
from pitlamp_edge.sources.hart_sensor.sampling import BoardSampling
from pitlamp_edge.sources.hart_sensor.settings import HartSensorSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.support.hart import ASK_SPEED, READ, SMOKE_145, SMOKE_147, SPEED, reply_with
from tests.support.sources import Running
from tests.support.wire import Wire

pytestmark = pytest.mark.links

BOARD = {"unit": 1, "name": "Gas", "profile": "gas-sensor-board"}
SOURCE = {"kind": "hart_sensor", "port": "port", "assets": [BOARD]}


def history(point, *timed):
    """Of (seconds, bytes) on the line, as (seconds, value, quality)."""
    sniffer, sampling = Sniffer(), BoardSampling(HartSensorSettings(**SOURCE), Timeline())
    samples = []
    for seconds, data in timed:
        time, noise = round(seconds * SECOND), sniffer.noise_bytes
        frames = sniffer.feed([(SERIAL_LINE, data, time)])
        samples += sampling.samples(frames, sniffer.noise_bytes - noise, time)
    return [
        (round(s.time / SECOND, 2), s.value, s.quality.label) for s in samples if s.point == point
    ]


def test_on_a_port_it_needs_only_the_replies_and_sends_nothing(tmp_path):
    wire = Wire(tmp_path / "port")
    with Running(tmp_path, SOURCE) as running:
        running.reads("bus", "online", 1)
        wire.send(SPEED + SMOKE_147)
        running.reads("Gas", "Concentration", 147)
        running.reads("Gas", "Variable 8", 20)
        running.reads("Gas", "online", 1)

        wire.send(READ * 4)
        running.reads("Gas", "online", 0)
        wire.send(SMOKE_145)
        running.reads("Gas", "Concentration", 145)
        running.reads("Gas", "online", 1)
        assert wire.transmitted() == b""
    wire.unplug()


def test_only_repeats_show_that_the_board_is_offline():
    repeats = [(2 + n / 4, READ) for n in range(5)]
    assert history("online", (1, READ + SMOKE_147), *repeats, (4, ASK_SPEED + SPEED)) == [
        (1, 1, "good"),
        (2.75, 0, "good"),
    ]
    one_repeat_each = [(n, READ + READ + SMOKE_147) for n in range(1, 9)]
    assert history("online", *one_repeat_each) == [(1, 1, "good")]
    # The radio's wire alone, with a board that answers on the other.
    assert history("online", *((n, READ) for n in range(1, 9))) == []


def test_silence_or_damage_on_the_boards_wire_makes_it_stale():
    timed = (1, SMOKE_147), (30, SMOKE_145[:-1] + b"\0" + SPEED), (62, b"")
    assert history("online", *timed) == [(1, 1, "good"), (62, 0, "stale")]
    assert history("Concentration", *timed) == [(1, 147, "good")]
    assert history("bus.noise", *timed) == [(62, len(SMOKE_145), "good")]


def test_a_variable_that_is_nan_or_no_longer_given_has_no_reading():
    timed = (1, SMOKE_147), (40, reply_with(float("nan"), "")), (62, reply_with(3, ""))
    assert history("Concentration", *timed) == [
        (1, 147, "good"),
        (40, None, "bad"),
        (62, 3, "good"),
    ]
    assert history("Variable 6", *timed) == [(1, 20, "good"), (62, None, "bad")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baud": "auto"}, "detected only on Modbus"),
        ({"port": "tap://127.0.0.1:1"}, "are for Modbus"),
        ({"assets": [BOARD | {"unit": 2}]}, "one board"),
        ({"assets": [BOARD | {"profile": "drive"}]}, "is in no variable"),
    ],
)
def test_settings_that_cannot_work_are_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        HartSensorSettings(**SOURCE | change)
