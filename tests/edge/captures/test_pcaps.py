import struct
import subprocess
from contextlib import suppress
from itertools import pairwise
from random import Random

import pytest

from pitlamp.errors import PitlampError
from tests.support.batches import NOON
from tests.support.decoding import decoded_here, reads_of
from tests.support.frames import answer, ask, read
from tests.support.needs import tool
from tests.support.pcaps import ETHERNET, RTAC_SERIAL, USER0, Connection, adu, pcap


@pytest.fixture
def write(tmp_path):
    def to_a_file(packets, link_type=ETHERNET, **style):
        timed = ((NOON + 1000 * n, packet) for n, packet in enumerate(packets))
        (tmp_path / "capture").write_bytes(b"".join(pcap(timed, link_type, **style)))
        return tmp_path / "capture"

    return to_a_file


def exchange(connection, number):
    return [
        connection.ask(adu(number, ask(1, number, 1))),
        connection.answer(adu(number, answer(1, [number]))),
    ]


def reads(*numbers):
    return [(1, 3, number, (number,)) for number in numbers]


@pytest.mark.parametrize("style", [{}, {"order": ">"}, {"ticks": 10**9}])
def test_rtu_under_a_user_link_type(write, style):
    stream = read(1, 5, [5]) + read(1, 6, [6])
    lines = decoded_here(write([stream[:3], b"", stream[3:20], stream[20:]], USER0 + 3, **style))
    assert reads_of(lines) == reads(5, 6)
    assert [line["time"][17:] for line in lines] == ["40.000000Z", "40.002000Z"]


def test_rtac_serial_with_its_status_and_loss_events(write):
    def event(kind, data=b""):
        return struct.pack(">IIBBH", 1, 2, kind, 0, 0) + data

    packets = [
        event(1, ask(1, 5, 1)),
        event(0),
        event(2, answer(1, [5])),
        event(1, ask(1, 6, 1)),
        event(5),
        event(2, answer(1, [7])),
    ]
    assert reads_of(decoded_here(write(packets, RTAC_SERIAL))) == reads(5)


def test_pcapng_by_wireshark_with_two_kinds_of_interface(write, tmp_path):
    write([read(1, 5, [5])], USER0, ticks=10**9).rename(tmp_path / "serial")
    network = write(exchange(Connection(), 6))
    subprocess.run(
        [tool("mergecap"), "-a", "-w", tmp_path / "both", tmp_path / "serial", network], check=True
    )

    lines = decoded_here(tmp_path / "both")
    assert sorted(reads_of(lines)) == reads(5, 6)
    assert {line["time"] for line in lines} == {"2026-05-28T20:26:40.000000Z"}


@pytest.mark.parametrize(
    "connection",
    [
        {},
        {"vlan": True},
        {"server": ("10.0.0.2", 5020)},
        {"client": ("10.0.0.9", 1025), "server": ("10.0.0.2", 60000)},
        {"client": ("2001:db8::9", 40000), "server": ("2001:db8::2", 502)},
        {"start": 2**32 - 20},
    ],
    ids=str,
)
@pytest.mark.parametrize("has_handshake", [True, False])
def test_modbus_tcp_wherever_it_runs(write, connection, has_handshake):
    tcp = Connection(**connection)
    packets = (tcp.handshake() if has_handshake else []) + [
        p for n in range(4) for p in exchange(tcp, n)
    ]
    assert reads_of(decoded_here(write(packets))) == reads(0, 1, 2, 3)


@pytest.mark.parametrize(
    ("link_type", "header"), [(101, b""), (0, b"\2\0\0\0"), (113, bytes(14) + b"\x08\0")]
)
def test_other_link_layers(write, link_type, header):
    packets = [header + packet[14:] for packet in exchange(Connection(), 1)]
    assert reads_of(decoded_here(write(packets, link_type))) == reads(1)


def test_pipelined_requests_are_paired_by_id_and_listed_in_order(write):
    tcp = Connection()
    requests = b"".join(adu(n, ask(1, n, 1)) for n in (1, 2, 3))
    replies = b"".join(adu(n, answer(1, [n])) for n in (3, 1))
    lines = decoded_here(write([tcp.ask(requests), tcp.answer(replies)]))
    assert [(line["address"], line["values"]) for line in lines] == [(1, [1]), (2, []), (3, [3])]


@pytest.mark.parametrize("seed", range(10))
def test_many_connections_cut_repeated_and_reordered(write, seed):
    random = Random(seed)
    connections = [
        Connection(client=("10.0.0.9", 40000 + n), start=random.randrange(2**32)) for n in range(20)
    ]

    def in_disorder(send, data):
        cuts = sorted({0, *random.sample(range(len(data)), 3), len(data)})
        packets = [send(data[start:end]) for start, end in pairwise(cuts)]
        packets += random.sample(packets, 2)
        return random.sample(packets, len(packets))

    packets = [packet for tcp in connections for packet in tcp.handshake()]
    for round_number in range(5):
        numbers = dict(enumerate(connections, start=20 * round_number))
        packets += [
            p
            for n, tcp in numbers.items()
            for p in in_disorder(tcp.ask, adu(round_number, ask(1, n, 1)))
        ]
        packets += [
            p
            for n, tcp in numbers.items()
            for p in in_disorder(tcp.answer, adu(round_number, answer(1, [n])))
        ]
    lines = decoded_here(write(packets))
    assert (reads_of(lines), len(lines)) == (reads(*range(100)), 100)


@pytest.mark.parametrize("lost", [(2,), (3,), (3, 4)])
def test_packets_that_the_capture_missed_cost_only_their_own(write, lost):
    tcp = Connection()
    packets = []
    for n in range(5):  # the same id each time, as some masters use
        packets += [tcp.ask(adu(0, ask(1, n, 1))), tcp.answer(adu(0, answer(1, [n])))]
    kept = [packet for number, packet in enumerate(packets) if number not in lost]
    assert reads_of(decoded_here(write(kept))) == reads(
        *(n for n in range(5) if n not in {x // 2 for x in lost})
    )


def test_a_port_that_is_used_again(write):
    packets = [
        p for n in (1, 2) for tcp in [Connection()] for p in tcp.handshake() + exchange(tcp, n)
    ]
    assert reads_of(decoded_here(write(packets))) == reads(1, 2)


def test_rtu_over_tcp(write):
    tcp, reply = Connection(server=("10.0.0.2", 4001)), answer(1, [5])
    (line,) = decoded_here(
        write([tcp.ask(ask(1, 5, 1)), tcp.answer(reply[:2]), tcp.answer(reply[2:])])
    )
    assert (line["values"], line["bus"], line["master"]) == ([5], "10.0.0.2:4001", "10.0.0.9:40000")


def test_a_file_that_is_cut_short_gives_what_it_has(write, capsys):
    tcp = Connection()
    path = write(exchange(tcp, 1) + exchange(tcp, 2))
    path.write_bytes(path.read_bytes()[:-5])
    assert reads_of(decoded_here(path)) == reads(1)
    assert "cut short" in capsys.readouterr().err


def test_captures_of_something_else_say_so(write):
    web = Connection(server=("10.0.0.2", 80))
    with pytest.raises(PitlampError, match="none of its TCP or UDP traffic is Modbus"):
        decoded_here(write([web.ask(b"GET / HTTP/1.1\r\n\r\n")]))
    with pytest.raises(PitlampError, match="link type is 220"):
        decoded_here(write([b"usb"], 220))


@pytest.mark.parametrize("container", ["pcap", "pcapng"])
def test_damaged_files_never_crash(write, tmp_path, container):
    tcp, random = Connection(), Random(5)
    source = write(tcp.handshake() + [p for n in range(5) for p in exchange(tcp, n)])
    subprocess.run([tool("editcap"), "-F", container, source, tmp_path / "whole"], check=True)
    outcomes = set()
    for _ in range(400):
        data = bytearray((tmp_path / "whole").read_bytes())
        for _ in range(random.randint(1, 6)):
            data[random.randrange(len(data))] = random.choice([0, 0xFF, random.randrange(256)])
        source.write_bytes(data)
        with suppress(PitlampError):
            outcomes.add(len(reads_of(decoded_here(source))))
    assert outcomes == set(range(6))


def test_pipelining_with_one_id_gives_no_wrong_value(write):
    tcp = Connection()
    requests = [tcp.ask(adu(0, ask(1, n, 1))) for n in (1, 2)]
    replies = [tcp.answer(adu(0, answer(1, [n]))) for n in (1, 2)]
    assert reads_of(decoded_here(write(requests + replies))) == reads(2)


def test_registers_that_look_like_a_header_do_not_derail_a_capture_that_starts_among_them(write):
    tcp = Connection()
    packets = [
        tcp.answer(struct.pack(">6H", 0, 0, 200, 259, 0, 0)),
        *exchange(tcp, 1),
        *exchange(tcp, 2),
    ]
    assert reads_of(decoded_here(write(packets))) == reads(1, 2)


def test_a_header_sent_apart_on_another_port(write):
    tcp, request = Connection(server=("10.0.0.2", 5020)), adu(1, ask(1, 1, 1))
    packets = [tcp.ask(request[:7]), tcp.ask(request[7:]), tcp.answer(adu(1, answer(1, [1])))]
    assert reads_of(decoded_here(write(packets))) == reads(1)


def test_ascii_over_tcp_and_rtu_on_the_usual_port(write):
    text, rtu = Connection(server=("10.0.0.3", 4001)), Connection()
    packets = [text.ask(b":010300010001FA\r\n"), text.answer(b":0103020001F9\r\n")]
    packets += [rtu.answer(answer(1, [9])[3:]), rtu.ask(ask(1, 2, 1)), rtu.answer(answer(1, [2]))]
    assert reads_of(decoded_here(write(packets))) == reads(1, 2)
