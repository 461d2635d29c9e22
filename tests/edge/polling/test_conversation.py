"""Late replies, echoes and noise, from a device whose every reply says which request it is to."""

import struct
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pitlamp.tables import Table
from pitlamp_edge.polling.conversation import SerialConversation, TcpConversation
from pitlamp_edge.polling.other_master import OtherMaster
from pitlamp_edge.polling.requests import read_request, write_request
from pitlamp_edge.polling.turns import Result
from pitlamp_edge.protocols.links import Framing
from pitlamp_edge.protocols.modbus.messages import Block, Span
from tests.support.frames import answer, ask, framed, read, refuse
from tests.support.radio import Network

pytestmark = pytest.mark.polling

ALIKE = [
    {"unit": unit, "reads": [{"address": at, "count": 2} for at in (0, 0x400, 0x800)]}
    for unit in (1, 2)
]


def in_ascii(frame):
    return f":{(frame[:-2] + bytes([-sum(frame[:-2]) % 256])).hex().upper()}\r\n".encode()


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_reply_is_only_ever_taken_for_its_own_request(seed, echoes, is_ascii):
    random, busy_until, faults = Random(seed), {1: 0, 2: 0}, [0.3]

    def carry(sent, now):
        frame = bytes.fromhex(sent[1:].decode()) if is_ascii else sent
        unit, _, address, count = struct.unpack_from(">BBHH", frame)
        reply = answer(unit, [len(network.line.sent), address, 0][:count])
        fault = random.choice(["lost", "late", "refused", "noise"]) * (random.random() < faults[0])
        reply = {"lost": b"", "refused": refuse(unit, 4)}.get(fault, reply)
        reply = in_ascii(reply) if is_ascii and reply else reply
        reply = b"\xff\x00" * (fault == "noise") + reply
        due = max(busy_until[unit], now) + (random.uniform(0.1, 2) if fault == "late" else 0.01)
        busy_until[unit], cut = due, random.randrange(8)
        echo = [(now, sent[:cut]), (now, sent[cut:])] if echoes else []
        return [*echo, (due, reply[:cut]), (due, reply[cut:])]

    framing = "ascii" if is_ascii else "rtu"
    network = Network(carry=carry, assets=ALIKE, cyclic_writes=[], framing=framing)
    for _ in range(200):
        step = network.step()
        if step.result is Result.ANSWERED:
            number, address = struct.unpack(">HH", step.attempt.reply[3:])
            assert (number, address) == (len(network.line.sent), step.turn.work.span.address)

    faults[0] = 0
    network.run_for(20)
    assert {step.result for step in network.steps(12)} == {Result.ANSWERED}


def test_an_echo_is_not_taken_for_the_confirmation_of_a_write():
    conversation = SerialConversation(is_ascii=False, latest_reply=60)
    write = write_request(1, Block(Table.HOLDING, 4, (7,)))
    probe = conversation.probe_for(write, 0)
    assert conversation.hear(conversation.ask(probe, 0) + answer(1, [3])) == answer(1, [3])[:-2]

    assert conversation.probe_for(write, 1) is None
    sent = conversation.ask(write, 1)
    assert conversation.hear(sent) is None
    assert conversation.hear(sent) == sent[:-2]


def test_the_start_of_an_echo_is_not_a_reply_even_if_its_checksum_fits():
    unit, address = next(
        (u, a) for u in range(1, 248) for a in range(0x200, 0x300) if ask(u, a, 1)[-1] == 0
    )
    conversation = SerialConversation(is_ascii=False, latest_reply=60)
    sent = conversation.ask(read_request(unit, Span(Table.HOLDING, address, 1)), 0)
    assert framed(sent[:5]) == sent[:7]

    assert [conversation.hear(bytes([byte])) for byte in sent] == [None] * 8
    assert conversation.hear(answer(unit, [9])) == answer(unit, [9])[:-2]


def test_over_tcp_only_the_transactions_own_number_counts():
    conversation, request = TcpConversation(), read_request(1, Span(Table.HOLDING, 0, 1))
    assert conversation.ask(request, 0).hex(" ") == "00 01 00 00 00 06 01 03 00 00 00 01"
    conversation.ask(request, 1)

    late, wrong_length = "0001 0000 0005 01 03 02 1111", "0002 0000 0007 01 03 04 2222 2222"
    stream = bytes.fromhex(late + wrong_length + "0002 0000 0005 ff 03 02 3333")
    replies = [conversation.hear(bytes([byte])) for byte in stream]
    assert list(filter(None, replies)) == [bytes.fromhex("01 03 02 3333")]


def test_the_line_is_free_only_after_a_silence_and_not_soon_after_a_master():
    other = OtherMaster(Framing.RTU, listen_for=5, now=0)
    other.hear(b"\xff", 1)
    assert (other.is_line_free(4.9), other.is_line_free(5)) == (False, True)

    other = OtherMaster(Framing.RTU, listen_for=5, now=0)
    for second in range(20):
        other.hear(b"\x80\x78\xf8\x00\x80", second)  # as from a master at another baud rate
    assert (other.is_line_free(23), other.is_noisy(23), other.is_heard) == (False, True, False)
    assert other.is_line_free(24)

    for second in (30, 31, 32, 33):  # one that comes while we poll
        other.hear(read(1, 0, [1, 2]), second)
    assert (other.is_line_free(100), other.is_heard) == (False, True)
    assert (other.is_line_free(160), other.is_heard) == (True, False)
