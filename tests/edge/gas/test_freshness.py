from random import Random

import pytest
from pydantic import ValidationError

from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.profile import Profile
from pitlamp.tables import Table
from pitlamp.times import SECOND
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.orders.decoding_again import DecodingAgain
from pitlamp_edge.protocols.links import SERIAL_LINE
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Block
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.support.frames import read

pytestmark = pytest.mark.links

GAS = {"name": "Gas", "address": 0, "fresh_by": "Proof", "flags": {0: "Odd"}}
COUNTER = {"name": "Proof", "address": 1, "moves_within": 60}
AGE = {"name": "Proof", "address": 1, "max_age": 60, "scale": 0.1, "no_reading": [0xFFFF]}


def settings_with(witness):
    profile = Profile(version=1, points=[GAS, witness])
    return ListenerSettings(port="port", assets=[Equipment(unit=1, profile=profile)])


def freshness(readings, witness=COUNTER):
    """After each (seconds, witness's register): + if Gas has its value, - if it is bad."""
    recorder, latest, marks = Recorder(settings_with(witness), Timeline()), {}, ""
    for seconds, register in readings:
        block = Block(Table.HOLDING, 0, (7,) if register is None else (7, register))
        latest |= {s.point: s for s in recorder.values(1, block, seconds * SECOND)}
        marks += {(7, "good"): "+", (None, "bad"): "-"}[
            latest["Gas"].value, latest["Gas"].quality.label
        ]
        assert latest["Odd"].quality == latest["Gas"].quality
    return marks


COUNTER_STORIES = {
    "the first reading proves nothing": ([(1, 5), (2, 5), (3, 6)], "--+"),
    "it stops and goes on": ([(1, 5), (2, 6), (61, 6), (62, 6), (63, 7)], "-++-+"),
    "it wraps": ([(1, 65534), (2, 65535), (50, 65535), (51, 0), (100, 0)], "-++++"),
    "the gateway restarts": ([(1, 60000), (2, 60001), (3, 0), (4, 0), (5, 1)], "-+--+"),
    "it moved at some time in a long gap": ([(1, 5), (2, 6), (600, 9), (601, 10)], "-+-+"),
    "it is no longer read": ([(1, 5), (2, 6), (61, None), (62, None)], "-++-"),
    "it is never read": ([(1, None), (2, None)], "--"),
    "the clock steps back": ([(4000, 5), (4001, 6), (400, 6), (401, 7), (470, 7)], "-+-+-"),
}


@pytest.mark.parametrize("story", COUNTER_STORIES)
def test_a_counter(story):
    readings, expected = COUNTER_STORIES[story]
    assert freshness(readings) == expected


def test_a_toggling_bit_and_a_deadband():
    toggles = [(1, 0), (2, 1), (50, 0), (61, 1), (200, 1)]
    assert freshness(toggles, COUNTER | {"bit": 0}) == "-+++-"
    assert freshness([(1, 5), (2, 6)], COUNTER | {"deadband": 100}) == "-+"


def test_an_age():
    readings = [(100, 600), (101, 601), (102, 300), (132, None), (133, None), (134, 0)]
    assert freshness([*readings, (135, 0xFFFF)], AGE) == "+-++-+-"


def test_a_value_in_another_block_ends_with_its_witness():
    recorder = Recorder(settings_with(COUNTER), Timeline())
    for seconds, address, value in ((1, 1, 5), (2, 1, 6), (3, 0, 7)):
        recorder.values(1, Block(Table.HOLDING, address, (value,)), seconds * SECOND)
    lost = recorder.values(1, Block(Table.HOLDING, 1, (6,)), 70 * SECOND)
    assert [(s.point, s.quality.label) for s in lost] == [("Gas", "bad"), ("Odd", "bad")]


def test_decoding_again_gives_what_was_logged_live():
    def gas_in(samples):
        return [(s.time // 1000, s.value, s.quality) for s in samples if s.point == "Gas"]

    settings = settings_with(COUNTER)
    for seed in range(5):
        random, count, live, archived = Random(seed), 65530, [], []
        sampling, decoder = Sampling(settings, Timeline()), Decoder()
        for poll in range(1, 200):
            time = poll * 10 * SECOND + random.randrange(900)  # six polls are about the limit
            count = (count + (random.random() < 0.2)) % 65536
            frames = b"" if random.random() < 0.03 else read(1, 0, [count % 9 + 1, count])
            events = decoder.feed([(SERIAL_LINE, frames, time)]) + decoder.idle(time + SECOND)
            live += sampling.samples(events, time, None)
            live += [] if frames else sampling.recorder.port_lost(time)
            archived.append((SERIAL_LINE, frames, time // 1000 * 1000))

        archive = Capture("an archive", Clock.DATED, iter([archived]))
        again = gas_in(DecodingAgain(settings, ALL_TIME).samples_in(archive))
        # After a break, decoding again also repeats that there is still no reading.
        assert [b for a, b in zip([(), *again], again, strict=False) if a[1:] != b[1:]] == gas_in(
            live
        )
        assert len(again) > 20


@pytest.mark.parametrize(("is_broken", "first"), [(False, (7, "good")), (True, (None, "bad"))])
def test_decoding_again_from_the_middle_knows_what_was_fresh(is_broken, first):
    polls = [(SERIAL_LINE, read(1, 0, [7, n // 30]), n * SECOND) for n in range(10, 200, 10)]
    if is_broken:
        polls[8] = (SERIAL_LINE, b"", 90 * SECOND)
    again = DecodingAgain(settings_with(COUNTER), Span(100 * SECOND))
    samples = again.samples_in(Capture("an archive", Clock.DATED, iter([polls])))
    gas = next(sample for sample in samples if sample.point == "Gas")
    assert (gas.time // SECOND, gas.value, gas.quality.label) == (100, *first)


@pytest.mark.parametrize(
    ("witness", "message"),
    [
        ({"name": "Proof", "address": 1}, "no point with `moves_within` or `max_age`"),
        (COUNTER | {"max_age": 5}, "both"),
        (COUNTER | {"type": "float32"}, "needs an integer"),
        (COUNTER | {"fresh_by": "Proof"}, "cannot have `fresh_by`"),
    ],
)
def test_a_witness_that_cannot_be_one_is_refused(witness, message):
    with pytest.raises(ValidationError, match=message):
        settings_with(witness)
