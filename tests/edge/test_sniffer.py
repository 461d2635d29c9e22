"""Each case is also fed byte by byte, and must give the same events."""

import tracemalloc
from random import Random

import pytest

from pitlamp.times import SECOND
from pitlamp_edge.protocols.modbus.messages import Noise, Transaction, UnpairedReply
from pitlamp_edge.protocols.modbus.sniffer import Sniffer
from tests.support.frames import answer, ask, damaged, framed, read, refuse
from tests.support.sniffing import described, sniff


def heard(*pieces):
    data = b"".join(pieces)
    events = sniff([data])
    assert sniff(bytes([byte]) for byte in data) == events
    return described(events)


def first(candidates, check):
    return next(candidate for candidate in candidates if check(candidate))


def test_a_pair_from_the_reference_mine():
    pair = bytes.fromhex("01 03 00 0F 00 04 74 0A  01 03 08 00 00 0C E4 14 00 00 64 E1 16")
    assert heard(pair) == [("ok", 1, 3, 15, (0, 3300, 5120, 100))]


# The examples of the Modbus Application Protocol V1.1b3, section 6, sent to unit 17.
@pytest.mark.parametrize(
    ("request_pdu", "reply_pdu", "address", "bits_or_values"),
    [
        ("01 0013 0013", "01 03 CD 6B 05", 19, "1011001111010110101"),
        ("02 00C4 0016", "02 03 AC DB 35", 196, "0011010111011011101011"),
        ("03 006B 0003", "03 06 022B 0000 0064", 107, (555, 0, 100)),
        ("04 0008 0001", "04 02 000A", 8, (10,)),
        ("05 00AC FF00", "05 00AC FF00", 172, "1"),
        ("06 0001 0003", "06 0001 0003", 1, (3,)),
        ("0F 0013 000A 02 CD 01", "0F 0013 000A", 19, "1011001110"),
        ("10 0001 0002 04 000A 0102", "10 0001 0002", 1, (10, 258)),
        (
            "17 0003 0006 000E 0003 06 00FF 00FF 00FF",
            "17 0C 00FE 0ACD 0001 0003 000D 00FF",
            3,
            (254, 2765, 1, 3, 13, 255),
        ),
    ],
)
def test_each_function(request_pdu, reply_pdu, address, bits_or_values):
    values = tuple(map(int, bits_or_values))
    function = int(request_pdu[:2], 16)
    pair = framed("11" + request_pdu), framed("11" + reply_pdu)
    assert heard(*pair) == [("ok", 17, function, address, values)]


def test_an_exception_wrapped_in_stray_zeros():
    assert heard(ask(1, 9, 2), b"\0\0", refuse(1, 2), b"\0", read(2, 0, [7])) == [
        ("exception", 1, 3, 9, 2),
        ("ok", 2, 3, 0, (7,)),
    ]


def test_a_request_beyond_the_limits_counts_once_it_is_refused():
    assert heard(ask(1, 0, 200), refuse(1, 3)) == [("exception", 1, 3, 0, 3)]


@pytest.mark.parametrize("stray", [b"\xff", b"\x01", b"\0", b"\xff\0", b"\xfe", bytes(12)])
def test_stray_bytes_between_frames_cost_nothing(stray):
    assert heard(stray, ask(1, 0, 2), stray, answer(1, [5, 6]), stray) == [("ok", 1, 3, 0, (5, 6))]


def test_a_silent_unit_and_a_repeated_request():
    assert heard(ask(4, 0, 1), ask(1, 0, 1), read(1, 0, [9]), ask(4, 0, 1)) == [
        ("no_response", 4, 3, 0, None),
        ("no_response", 1, 3, 0, None),
        ("ok", 1, 3, 0, (9,)),
        ("no_response", 4, 3, 0, None),
    ]


def test_a_reply_is_never_paired_with_another_units_request():
    assert heard(ask(1, 0, 1), answer(2, [9])) == [("unpaired",), ("no_response", 1, 3, 0, None)]


def test_a_late_reply_does_not_cost_the_next_unit_its_own():
    assert heard(ask(1, 0, 1), ask(2, 0, 1), answer(1, [8]), answer(2, [9])) == [
        ("no_response", 1, 3, 0, None),
        ("unpaired",),
        ("ok", 2, 3, 0, (9,)),
    ]


@pytest.mark.parametrize("first_reply", [damaged(answer(1, [1])), answer(1, [1])[:3], b""])
@pytest.mark.parametrize(
    "second_request",
    [damaged(ask(1, 50, 1), 0), ask(1, 50, 1)[:2], *(ask(1, 50, 1)[n:] for n in (1, 3, 5))],
)
def test_a_reply_to_a_damaged_request_belongs_to_no_other(first_reply, second_request):
    assert heard(ask(1, 10, 1), first_reply, second_request, answer(1, [2])) == [
        ("no_response", 1, 3, 10, None),
        ("unpaired",),
    ]


def test_a_cut_reply_does_not_swallow_what_follows():
    assert heard(ask(1, 0, 100), answer(1, [1] * 100)[:9], read(2, 0, [7])) == [
        ("no_response", 1, 3, 0, None),
        ("ok", 2, 3, 0, (7,)),
    ]


@pytest.mark.parametrize("ending", [b"\0", b"\0\0"])
def test_a_crc_that_ends_in_zeros(ending):
    value = first(range(65536), lambda value: answer(1, [7, value]).endswith(ending))
    address = first(range(65536), lambda address: ask(1, address, 2).endswith(ending[:1]))
    assert heard(read(1, address, [7, value]) * 2) == [("ok", 1, 3, address, (7, value))] * 2


def test_a_seven_byte_reply_followed_by_zero_is_no_request():
    reply = answer(9, [0], function=4)
    assert reply + b"\0" == ask(9, 0x200, reply[5], function=4)
    assert heard((ask(9, 10, 1, function=4) + reply + b"\0") * 2) == [("ok", 9, 4, 10, (0,))] * 2


def test_a_request_that_starts_like_the_awaited_reply():
    assert ask(4, 0x200, 116) == answer(4, [0]) + b"\0"
    assert heard(ask(4, 0, 1), read(4, 0x200, [5] * 116)) == [
        ("no_response", 4, 3, 0, None),
        ("ok", 4, 3, 0x200, (5,) * 116),
    ]


def test_a_dead_unit_gets_no_values_from_requests_with_a_trailing_zero():
    polls = [ask(1, address, 2) + b"\0" for address in (0x3FE, 0x400, 0x402)]
    assert {event[0] for event in heard(*polls * 2)} == {"no_response"}


def test_a_coil_reply_that_is_also_a_valid_request():
    reply = framed("01 01 03 10 00 08")
    bits = tuple(map(int, "000010000000000000010000"))
    assert heard((ask(1, 0, 24, function=1) + reply) * 2) == [("ok", 1, 1, 0, bits)] * 2


def test_whole_frames_inside_register_data():
    inner = read(2, 0, [99]) + b"\0"
    values = [int.from_bytes(inner[at : at + 2]) for at in range(0, len(inner), 2)]
    assert heard(read(1, 0, values)) == [("ok", 1, 3, 0, tuple(values))]
    assert heard(damaged(ask(1, 0, 8)), answer(1, values)) == [("unpaired",)]


def test_noise_that_passes_the_crc_does_not_swallow_real_frames():
    real = read(1, 0, [7]) + read(2, 0, [3])
    heads = (b"\x05\x01\x12" + filler.to_bytes(2) for filler in range(65536))
    noise = first(heads, lambda head: framed((head + real)[:21]) == (head + real)[:23])
    assert heard(noise, real) == [("ok", 1, 3, 0, (7,)), ("ok", 2, 3, 0, (3,))]


def test_broadcasts_and_a_unit_zero_that_answers():
    write = framed("00 06 0001 0005")
    assert heard(write, write, read(0, 4, [8]), write, write) == [
        ("broadcast", 0, 6, 1, None),
        ("broadcast", 0, 6, 1, None),
        ("ok", 0, 3, 4, (8,)),
        ("ok", 0, 6, 1, (5,)),
    ]


def test_an_echo_is_not_taken_for_a_retry_or_a_reply():
    warm_up = b"".join(ask(unit, 0, 1) + read(unit, 0, [1]) for unit in (1, 2))
    write = framed("01 06 0001 0005")
    events = heard(warm_up, ask(3, 0, 1), read(3, 0, [1]), write * 3, write * 2)
    assert events[4:] == [
        ("ok", 3, 3, 0, (1,)),
        ("ok", 1, 6, 1, (5,)),
        ("no_response", 1, 6, 1, None),
    ]


def test_retried_writes_do_not_bring_a_dead_unit_to_life():
    write = framed("01 06 0001 0005")
    assert {event[0] for event in heard(ask(1, 0, 1) * 3, write * 3)} == {"no_response"}


@pytest.mark.parametrize(
    ("delay", "statuses"),
    [(0.02, ["ok"]), (0.5, ["no_response"] * 2), (1, ["ok"]), (2, ["no_response"] * 2)],
    ids=["at once", "after a timeout", "in a capture of whole seconds", "two seconds on"],
)
def test_time_tells_a_retried_write_from_its_reply(delay, statuses):
    sniffer, write = Sniffer(), framed("01 06 0001 0005")
    events = sniffer.feed(write, 0) + sniffer.feed(write, int(delay * SECOND)) + sniffer.finish()
    assert [event.status for event in events] == statuses


def test_a_retried_write_that_is_refused_was_never_accepted():
    assert heard(framed("01 06 0001 0005") * 2, refuse(1, 3, function=6)) == [
        ("no_response", 1, 6, 1, None),
        ("exception", 1, 6, 1, 3),
    ]


def test_a_unit_that_ignores_some_requests_still_confirms_writes():
    events = heard(read(1, 0, [1]), ask(1, 7, 2), ask(1, 9, 3), framed("01 06 0001 0005") * 2)
    assert events[-1] == ("ok", 1, 6, 1, (5,))


def test_a_late_reply_is_not_credited_to_a_request_that_looks_alike():
    assert heard(ask(1, 0, 1), ask(1, 100, 1), answer(1, [1]), answer(1, [2])) == [
        ("no_response", 1, 3, 0, None),
        ("unpaired",),
        ("ok", 1, 3, 100, (2,)),
    ]


@pytest.mark.parametrize("delay", [2, -1800])
def test_a_reply_after_the_timeout_or_a_step_of_the_clock_is_unpaired(delay):
    sniffer = Sniffer(reply_timeout=SECOND)
    events = sniffer.feed(ask(1, 0, 2), 0) + sniffer.feed(answer(1, [1, 2]), delay * SECOND)
    assert described(events + sniffer.finish()) == [("no_response", 1, 3, 0, None), ("unpaired",)]


def test_nothing_pairs_across_a_break():
    sniffer = Sniffer()
    events = sniffer.feed(ask(1, 0, 2)) + sniffer.finish() + sniffer.feed(answer(1, [1, 2]))
    assert [type(event) for event in events + sniffer.finish()] == [Transaction, UnpairedReply]


@pytest.mark.parametrize("pause", [SECOND // 25, SECOND // 2])
def test_a_long_reply_in_slow_pieces(pause):
    values = [0x0203, 0, 1, int.from_bytes(ask(2, 0, 1)[6:]), *range(121)]
    sniffer, reply = Sniffer(), answer(1, values)
    events = sniffer.feed(ask(1, 0, 125), 0)
    for piece, start in enumerate(range(0, len(reply), 32), start=1):
        events += sniffer.idle(piece * pause - 1) + sniffer.feed(reply[start:][:32], piece * pause)

    (transaction,) = events
    assert transaction.read.values == tuple(values)
    assert (transaction.time, transaction.reply_time) == (0, pause)


def test_silence_settles_what_was_waiting_for_more_bytes():
    sniffer = Sniffer()
    assert sniffer.feed(b"\x05\x03\xf0" + read(9, 10, [0], function=4), 0) == []
    assert described(sniffer.idle(SECOND // 2)) == [("ok", 9, 4, 10, (0,))]


def test_long_silence_ends_an_unanswered_request():
    sniffer = Sniffer()
    assert sniffer.feed(ask(1, 0, 1), 0) + sniffer.idle(SECOND) == []
    assert described(sniffer.idle(6 * SECOND)) == [("no_response", 1, 3, 0, None)]


def test_endless_noise_takes_bounded_memory():
    sniffer, random, noise_bytes = Sniffer(), Random(1), 0
    tracemalloc.start()
    for time in range(200):
        events = sniffer.feed(random.randbytes(2000), time)
        noise_bytes += sum(len(event.data) for event in events if isinstance(event, Noise))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak < 200_000
    assert noise_bytes > 395_000
    assert described(sniffer.feed(read(1, 0, [1, 2]), 200) + sniffer.finish())[-1][0] == "ok"


# The specification's examples again, and two of our own that it does not know.
OTHER_FUNCTIONS = [
    ("07", "07 6D"),
    ("08 0000 A537", "08 0000 A537"),
    ("08 000B 0000", "08 000B 0108"),
    ("08 0000 0102 0304 0506", "08 0000 0102 0304 0506"),
    ("0B", "0B FFFF 0108"),
    ("0C", "0C 08 0000 0108 0121 20 00"),
    ("11", "11 03 2A FF 01"),
    ("14 0E 06 0004 0001 0002 06 0003 0009 0002", "14 0C 05 06 0DFE 0020 05 06 33CD 0040"),
    ("15 0D 06 0004 0007 0003 06AF 04BE 100D", "15 0D 06 0004 0007 0003 06AF 04BE 100D"),
    ("16 0004 00F2 0025", "16 0004 00F2 0025"),
    ("18 04DE", "18 0006 0002 01B8 1284"),
    ("2B 0E 01 00", "2B 0E 01 01 00 00 02 00 03 414243 01 02 5631"),
    ("41 01 02 03", "41 09 08 07 06 05 04"),
    ("64", "64 AA"),
]


@pytest.mark.parametrize("stray", [b"", b"\0", b"\xff"])
@pytest.mark.parametrize(("request_pdu", "reply_pdu"), OTHER_FUNCTIONS)
def test_other_functions_are_framed_and_unknown_ones_kept(request_pdu, reply_pdu, stray):
    function, data = int(request_pdu[:2], 16), reply_pdu[2:].replace(" ", "").lower()
    request, reply = framed("05" + request_pdu) + stray, framed("05" + reply_pdu) + stray
    poll, polled = read(1, 0, [7]), ("ok", 1, 3, 0, (7,))

    assert heard(request, reply) == [("ok", 5, function, None, data)]
    assert heard(poll, request, reply, poll) == [polled, ("ok", 5, function, None, data), polled]
    assert heard(request, refuse(5, 1, function), poll) == [
        ("exception", 5, function, None, 1),
        polled,
    ]
    assert heard(poll, request, poll) == [polled, ("no_response", 5, function, None, None), polled]


def test_another_protocol_on_the_line_costs_no_read():
    random = Random(3)
    foreign = [
        b"\x7e\x02\xa1" + random.randbytes(50),
        b"$GPGGA,123519,4807.038,N*47\r\n",
        b"\x10\x02\x01\x03",
    ]
    reads = [read(1, n, [n, n]) for n in range(3)]
    events = heard(*(part for pair in zip(foreign, reads, strict=True) for part in pair))
    assert events == [("ok", 1, 3, n, (n, n)) for n in range(3)]


def test_another_units_reply_shows_that_a_request_was_missed():
    assert ("ok", 1, 3, 0, (7,)) not in heard(ask(1, 0, 1), answer(2, [1]), answer(1, [7]))


@pytest.mark.parametrize("fragment", [slice(2, 5), slice(6, 8)])
def test_a_fragment_of_a_known_request_ends_the_one_before(fragment):
    known = read(1, 0x6464, [1, 2])
    events = heard(known, ask(1, 0, 2), known[fragment], answer(1, [7, 8]))
    assert events[1:] == [("no_response", 1, 3, 0, None), ("unpaired",)]


def test_a_vendors_exchange_after_a_stray_byte():
    assert heard(b"\x55", framed("05 41 01 02"), framed("05 41 09")) == [("ok", 5, 65, None, "09")]


def test_times_tell_retries_from_an_echo_and_a_prompt_reply_from_a_retry():
    sniffer, write, events = Sniffer(), framed("01 06 0001 0005"), []
    timed = [(0, ask(2, 0, 1)), (1, read(2, 0, [1])), (2, ask(3, 0, 1)), (3, read(3, 0, [1]))]
    timed += [(4, ask(1, 0, 1)), (5, ask(1, 0, 1)), (6, write), (6.02, write)]
    for seconds, data in timed:
        events += sniffer.feed(data, round(seconds * SECOND))
    assert described(events + sniffer.finish())[-1] == ("ok", 1, 6, 1, (5,))
