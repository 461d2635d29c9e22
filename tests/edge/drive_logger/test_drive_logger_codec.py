from random import Random

import pytest

from pitlamp_edge.protocols.drive_logger.decoder import Decoder
from pitlamp_edge.protocols.drive_logger.packets import (
    Command,
    Configuration,
    Counters,
    Data,
    Dialect,
    Parameter,
    Signal,
    padded,
)

pytestmark = pytest.mark.links

DIALECTS = [Dialect(o, n) for o in ("big", "little") for n in ("data", "body", "packet")]
TWO = padded((Parameter(0, 188), Parameter(1, 0x03AA)))
VALUES = (0xAA4A0003, 3, *[0] * 8)
SLOTS = "00 00BC AA4A0003  01 03AA 00000003" + " 00" * 56

# Written out from the published format, not by the encoder.
BY_HAND = {
    "AA 00 FFFF 01 03": Signal(0xFFFF, Command.CHECK),
    "AA 01 0003 01 06 03": Signal(3, Command.CHECK, b"\x06"),
    "AA 01 0003 03 02 03": Signal(3, Command.START, b"\x02"),
    "AA 01 FFFF 04 00 03": Signal(0xFFFF, Command.STOP, b"\x00"),
    f"AA 20 0002 02 00C8 0001{'00' * 8} 00BC 03AA{'00' * 16} 03": Configuration(2, 200, TWO),
    f"AA 4A 0003 06 {SLOTS} 000003AA 03": Data(3, TWO, VALUES, 0x3AA),
    f"AA 4A 0003 06 {SLOTS} 00000001 03AA 0000AA03 03": Data(
        3, TWO, VALUES, 1, Counters(0x3AA, 0xAA03)
    ),
}


def decoded(stream, dialect=DIALECTS[0], step=None):
    decoder, step = Decoder(dialect, range(1, 7)), step or len(stream)
    packets = [p for at in range(0, len(stream), step) for p in decoder.feed(stream[at:][:step])]
    return packets + decoder.idle(), decoder.noise


def awkward(random, size):
    return bytes(random.choices([0xAA, 0xAA, 3, 3, 0x4A, 0, 1, 6, random.randrange(256)], k=size))


def any_packet(random):
    def number(size):
        return int.from_bytes(awkward(random, size))

    node, parameters = random.randint(1, 6), padded((Parameter(random.randrange(2), number(2)),))
    counters = random.choice([None, Counters(number(2), number(4))])
    data = Data(node, parameters, tuple(number(4) for _ in range(10)), number(4), counters)
    others = [
        Configuration(node, number(2), parameters),
        Signal(node, Command(random.randint(1, 5)), b"\x06"),
    ]
    return random.choice([data, data, data, *others])


@pytest.mark.parametrize(("text", "packet"), BY_HAND.items())
def test_the_published_format(text, packet):
    assert Dialect().encode(packet) == bytes.fromhex(text)
    assert decoded(bytes.fromhex(text)) == ([packet], 0)


def test_what_the_format_leaves_open():
    counted = bytes.fromhex(f"AA 50 0003 06 {SLOTS} 00000001 0002 00000009 03")
    assert decoded(counted) == ([Data(3, TWO, VALUES, 1, Counters(2, 9))], 0)
    stop = Signal(2, Command.STOP, b"\0")
    assert Dialect("little", "packet").encode(stop) == bytes.fromhex("AA 07 0200 04 00 03")


@pytest.mark.parametrize("dialect", DIALECTS)
def test_packets_are_found_among_noise_however_the_bytes_come(dialect):
    random = Random(str(dialect))
    packets = [any_packet(random) for _ in range(150)]
    noises = [b"\xaa" + awkward(random, 3) + b"\x77" * 3 if n % 3 else b"" for n in range(150)]
    stream = b"".join(n + dialect.encode(p) for n, p in zip(noises, packets, strict=True))
    for step in (None, 1, 16):
        assert decoded(stream, dialect, step) == (packets, sum(map(len, noises)))


@pytest.mark.parametrize("counters", [None, Counters(7, 900)])
def test_a_packet_cut_short_anywhere_borrows_nothing_from_the_next(counters):
    cut = Dialect().encode(Data(1, TWO, (5,) * 10, 9, counters))
    data, answer = Data(3, TWO, (3,) * 10, 3, counters), Signal(3, Command.START, b"\x06")
    for following in ([data, data], [answer] * 13, [answer, data, data]):
        rest = b"".join(map(Dialect().encode, following))
        for length in range(1, len(cut)):
            assert decoded(cut[:length] + rest) == (following, length)
            assert decoded(cut[:length] + rest, step=1) == (following, length)


def test_rubbish_is_read_alike_whole_and_byte_by_byte_and_is_not_hoarded():
    rubbish = awkward(Random(1), 20_000)
    packets, noise = decoded(rubbish)
    assert (packets, noise) == decoded(rubbish, step=1)
    assert not any(isinstance(packet, Data) for packet in packets)
    assert len(rubbish) - noise - sum(len(Dialect().encode(p)) for p in packets) < 86


def test_a_pause_inside_a_packet_loses_nothing():
    packet = Data(3, TWO, VALUES, 1, Counters(7, 900))
    frame = Dialect().encode(packet)
    for at in range(1, len(frame)):
        decoder = Decoder(Dialect())
        assert decoder.feed(frame[:at]) + decoder.idle() == []
        assert decoder.feed(frame[at:]) + decoder.idle() == [packet]


def test_counters_that_look_like_a_node_check_are_counters():
    packet = Data(3, TWO, VALUES, 1, Counters(0xAA, 0x0301))
    assert Dialect().encode(packet).endswith(bytes.fromhex("AA 00 0003 01 03"))
    assert decoded(Dialect().encode(packet)) == ([packet], 0)
