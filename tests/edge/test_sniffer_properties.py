from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pitlamp_edge.protocols.modbus.messages import Noise, Transaction
from tests.support.frames import answer, ask, damaged, framed, read, refuse
from tests.support.sniffing import described, in_pieces, sniff

# Few units, and addresses whose high byte is also a byte count, make frames resemble each other.
units = st.sampled_from([0, 1, 3])
addresses = st.sampled_from([0, 0x200, 0x300, 0x400, 0x401])
functions = st.sampled_from([1, 3, 4, 5, 6, 16])
frames = st.one_of(
    st.builds(ask, units, addresses, st.sampled_from([0, 1, 2, 24]), functions),
    st.builds(answer, units, st.lists(st.sampled_from([0, 1, 0x0103]), min_size=1, max_size=3)),
    st.builds(refuse, units),
    st.sampled_from(
        [
            "01 10 0000 0001 02 0005",
            "01 10 0000 0001",
            "01 07",
            "01 07 6D",
            "01 11",
            "01 41 0102",
            "01 C1 01",
            "01 2B 0E 01 00",
        ]
    ).map(framed),
    st.builds(read, units, addresses, st.lists(st.sampled_from([0, 1]), min_size=1, max_size=2)),
)
pieces = st.one_of(
    frames,
    frames.map(damaged),
    st.builds(lambda frame, length: frame[:length], frames, st.integers(1, 7)),
    st.sampled_from([b"\0", b"\xff", bytes(2100)]),
    st.binary(max_size=6),
)
streams = st.lists(pieces, max_size=25).map(b"".join)


@settings(max_examples=400)
@given(streams, st.integers(), st.sampled_from([1, 3, 40]))
def test_chunking_never_changes_the_result(data, seed, longest):
    assert sniff(in_pieces(data, Random(seed), longest)) == sniff([data])


@given(streams)
def test_every_byte_is_in_exactly_one_event(data):
    def size(event):
        if isinstance(event, Transaction):
            return len(event.request.frame) + (len(event.reply) + 2 if event.reply else 0)
        return len(event.data if isinstance(event, Noise) else event.frame)

    assert sum(map(size, sniff([data]))) == len(data)


@pytest.mark.parametrize("seed", range(10))
def test_a_noisy_bus_gives_every_intact_read_and_no_other(seed):
    random = Random(seed)
    polls = [
        (random.choice([1, 2, 3, 4, 16]), random.randrange(0x500), random.choice([1, 1, 2, 2, 40]))
        for _ in range(12)
    ]

    def as_heard(frame):
        stray = random.choice([b"\0", b"\xff", b"\xff\0"]) if random.random() < 0.1 else b""
        if random.random() > 0.05:
            return stray + frame, True
        cut = frame[: random.randint(2, len(frame) - 3)]
        headless = frame[random.randint(1, 3) :]
        flipped = damaged(frame, random.randrange(len(frame)))
        return stray + random.choice([flipped, cut, headless]), False

    data, intact = b"", []
    for unit, address, count in polls * 60:
        values = tuple(random.choice([0, random.randrange(65536)]) for _ in range(count))
        request, request_is_whole = as_heard(ask(unit, address, count))
        reply, reply_is_whole = as_heard(answer(unit, values))
        if random.random() < 0.05:
            reply, reply_is_whole = b"", False
        data += request + reply
        if request_is_whole and reply_is_whole:
            intact.append(("ok", unit, 3, address, values))

    assert [line for line in described(sniff([data])) if line[0] == "ok"] == intact
