"""The Python codec against the compiled firmware, with damage on the way."""

import random
from contextlib import closing, suppress
from itertools import combinations

import pytest

from pitlamp_edge.protocols.io_modules import extended, plain
from pitlamp_edge.protocols.io_modules.plain import ANALOGUE_IN, ANALOGUE_OUT, FrameError
from pitlamp_edge.sources.io_modules.attempts import Attempts
from pitlamp_edge.sources.io_modules.bus import Bus
from pitlamp_edge.sources.io_modules.module import Module
from tests.support.i2c import Firmware, Original, Wire, flipped

pytestmark = [pytest.mark.firmware, pytest.mark.links]

KINDS = {5: ANALOGUE_IN, 6: plain.DIGITAL_IN, 7: plain.DIGITAL_OUT, 8: ANALOGUE_OUT}
ONE_OR_TWO_BITS = [*combinations(range(112), 1), *combinations(range(112), 2)]


def asked(module, port):
    module.receive(bytes([port]))
    return module.reply()


@pytest.fixture
def wire(tmp_path):
    with closing(Wire(tmp_path)) as wire, closing(Bus(str(wire.path))) as bus:
        wire.inputs = Module(bus, 5, ANALOGUE_IN, Attempts(3))
        yield wire


@pytest.mark.parametrize("address", KINDS)
def test_every_value_is_the_same_bytes_in_c_in_python_and_by_the_description(address):
    kind, firmware, original = KINDS[address], Firmware(address), Original(address)
    for value in range(kind.highest + 1):
        for port in kind.ports:
            for module in (firmware, original):
                if address in (7, 8):
                    module.receive(plain.frame_for(kind, port, value))
                else:
                    module.pins[port] = value
            frame = asked(firmware, port)
            assert frame == asked(original, port)
            assert plain.value_in(frame, kind, port) == firmware.pins[port] == value


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ([2, 1, 1, 0, 5, 0, 0, 0, 0, 0, 0, 0, 1], "ids"),
        ([1, 2, 1, 0, 5, 0, 0, 0, 0, 0, 0, 0, 1], "ids"),
        ([1, 1, 3, 0, 5, 0, 0, 0, 0, 0, 0, 0, 1], "another port"),
        ([1, 1, 1, 0, 69, 0, 0, 0, 0, 0, 0, 0, 1], "digits"),
        ([1, 1, 1, 0, 5, 1, 0, 0, 0, 0, 0, 0, 1], "digits"),
        ([1, 1, 1, 0, 0, 5, 0, 0, 0, 0, 0, 0, 2], "digits"),
        ([1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], "digits"),
        ([1, 1, 1, 0, 5, 0, 0, 0, 0, 0, 0, 0, 65], "digits"),
        ([1, 1, 1, 0, 4, 0, 9, 6, 0, 0, 0, 0, 4], "0 to 4095"),
    ],
)
def test_both_sides_refuse_nonsense_with_a_right_sum(body, cause):
    frame, firmware = bytes([*body, (sum(body) + 624) % 64]), Firmware(8)
    firmware.driven.clear()
    firmware.receive(frame)
    assert not firmware.driven
    with pytest.raises(FrameError, match=cause):
        plain.value_in(frame, ANALOGUE_OUT, 1)


def test_one_wrong_bit_never_changes_a_reading_but_two_can():
    module, wrong = Firmware(5), set()
    for value in (0, 7, 90, 512, 1023):
        module.pins[1] = value
        frame = asked(module, 1)
        for bits in ONE_OR_TWO_BITS:
            with suppress(FrameError):
                if plain.value_in(flipped(frame, bits), ANALOGUE_IN, 1) != value:
                    wrong.add(len(bits))
    assert wrong == {2}


def test_no_two_wrong_bits_move_a_guarded_output_or_pass_for_a_status():
    module = Firmware(8)
    guard = extended.guard_frame(8, ANALOGUE_OUT, 1, [5, 6], 1)
    module.receive(guard)
    status = asked(module, extended.EXTENSION)
    assert extended.status_in(status, 8, ANALOGUE_OUT) == (extended.State.GUARDED, 0, (5, 6), 1)

    module.driven.clear()
    module.tick(999)
    module.receive(extended.set_frame(9, ANALOGUE_OUT, 1, 512, 2))  # for its neighbour
    for bits in ONE_OR_TWO_BITS:
        module.receive(flipped(extended.set_frame(8, ANALOGUE_OUT, 1, 512, 2), bits))
        module.receive(flipped(guard, bits))
        with pytest.raises(FrameError):
            extended.status_in(flipped(status, bits), 8, ANALOGUE_OUT)
    assert not module.driven
    module.tick(1)
    assert module.driven == [(1, 5), (2, 6)]


@pytest.mark.parametrize("damaged", range(3))
@pytest.mark.parametrize("forged", [422, 602])
def test_damage_that_passes_every_check_is_outvoted(wire, damaged, forged):
    wire.modules[5].pins[1] = 512  # whose digits have the same sum
    replies = iter(range(99))

    def damage(address, is_read, data):
        is_hit = is_read and data[2] == 1 and next(replies) == damaged
        return plain.frame_for(ANALOGUE_IN, 1, forged) if is_hit else data

    wire.damage = damage
    assert [wire.inputs.read(1) for _ in range(3)] == [512] * 3


def test_a_restless_input_still_gives_a_reading(wire):
    levels = iter([500, 530, 510])
    wire.damage = lambda _, is_read, data: (
        plain.frame_for(ANALOGUE_IN, 1, next(levels)) if is_read and data[2] == 1 else data
    )
    assert wire.inputs.read(1) == 510


def test_a_reply_that_has_frozen_is_no_reading_even_for_its_own_port(wire):
    assert wire.inputs.read(1) == 0
    frozen = asked(wire.modules[5], 1)
    wire.damage = lambda _, is_read, data: frozen if is_read else data
    for port in (1, 2, 1):
        with pytest.raises(FrameError, match="another port"):
            wire.inputs.read(port)


def test_a_noisy_bus_gives_gaps_but_no_wrong_value(wire):
    chance, readings = random.Random(1), []

    def damage(address, is_read, data):
        count = chance.choice([0] * 6 + [1, 2, 3])
        return flipped(data, chance.sample(range(8 * len(data)), count))

    wire.damage = damage
    for turn in range(1500):
        port, value = turn % 4 + 1, chance.randrange(1024)
        wire.modules[5].pins[port] = value
        with suppress(FrameError):
            readings.append((wire.inputs.read(port), value))
    assert 500 < len(readings) < 1500
    assert all(read == true for read, true in readings)
