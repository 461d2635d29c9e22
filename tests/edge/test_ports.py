"""Network ports, finding a line's baud rate and parity, and keeping up with it."""

import json
import socket
import subprocess
import termios
from random import Random

import pytest
from pymodbus.framer import FramerAscii

from pitlamp_edge.ports.lag import Lag
from pitlamp_edge.ports.settings import PortSettings
from pitlamp_edge.protocols.links import SERIAL_LINE
from pitlamp_edge.protocols.modbus.line_search import LineSearch
from tests.support.frames import answer, ask, read
from tests.support.processes import PITLAMP
from tests.support.spools import spooled_values
from tests.support.waiting import eventually


def as_received(data, sent, listening):
    """What a UART that checks parity makes of `data`: an error reads as 00."""

    def parity_bits(byte, parity):
        return {"none": [], "even": [byte.bit_count() % 2], "odd": [1 - byte.bit_count() % 2]}[
            parity
        ]

    levels = [1]
    for byte in data:
        levels += [0, *(byte >> bit & 1 for bit in range(8)), *parity_bits(byte, sent[1]), 1]
    step, received, at = sent[0] / listening[0], bytearray(), 1

    def level(position):
        return levels[int(position)] if position < len(levels) else 1

    while at < len(levels):
        if not (levels[at - 1] and not levels[at]):
            at += 1
            continue
        bits = [level(at + (n + 0.5) * step) for n in range(10 + (listening[1] != "none"))]
        byte = sum(bit << n for n, bit in enumerate(bits[1:9]))
        if not bits[0]:
            received.append(byte if bits[9:] == [*parity_bits(byte, listening[1]), 1] else 0)
        at = int(at + (len(bits) - 0.5) * step) + 1
    return bytes(received)


def searched(line, seconds_a_poll=0.1, search=None):
    search = search or LineSearch(PortSettings(port="p", baud="auto").possible_lines(), SERIAL_LINE)
    random, was_found = Random(1), search.is_found
    for poll in range(3000):
        now = round(poll * seconds_a_poll * 1e6)
        frames = ask(1, 0, 4), answer(1, [random.randrange(4000) for _ in range(4)])
        data = b"".join(as_received(frame, line, search.setting) for frame in frames)
        heard = search.hear([(SERIAL_LINE, data, now)] if data else [], now)
        if search.is_found and not was_found:
            return search, b"".join(data for _, data, _ in heard)
        was_found = search.is_found
    raise AssertionError("nothing was found")


@pytest.mark.parametrize("parity", ["none", "even", "odd"])
@pytest.mark.parametrize("baud", [2400, 9600, 19200, 38400, 115200])
def test_baud_rate_and_parity_are_found(baud, parity):
    search, heard = searched((baud, parity))
    assert search.setting[:2] == (baud, parity)
    assert heard.startswith(ask(1, 0, 4)), "what was heard while making sure is not lost"


def test_a_slow_master_is_found_and_a_change_of_speed_followed():
    search, _ = searched((19200, "even"), seconds_a_poll=30)
    assert search.setting[:2] == (19200, "even")
    assert searched((9600, "none"), search=search)[0].setting[:2] == (9600, "none")


def test_the_edge_finds_the_baud_rate_on_a_port(services, wire):
    edge = services.edge(wire.link, baud="auto", parity="none")
    edge.says("listening")
    rates = {getattr(termios, f"B{baud}"): baud for baud in (9600, 19200, 38400)}

    def is_decoding():
        listening = rates[termios.tcgetattr(wire.port)[4]]
        wire.send(as_received(read(1, 0, [1234, 5]) * 10, (38400, "none"), (listening, "none")))
        return spooled_values(edge.data_dir, "unit-1", "hr.0")

    assert eventually(is_decoding) == [1234]
    edge.says("runs at 38400 8N1")


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(90)
        yield listener


def tap_lines(first, value):
    frames = enumerate((ask(1, 0, 2), answer(1, [value, 1])), first)
    return "".join(f"1|{n}|{len(f)}|{f.hex()}|25-08-2016 12-33-03\r\n" for n, f in frames).encode()


def ascii_lines(first, value):
    return b"".join(
        FramerAscii(None).encode(f[1:-2], 1, 0) for f in (ask(1, 0, 2), answer(1, [value, 1]))
    )


@pytest.mark.parametrize(
    ("scheme", "framing", "traffic"),
    [
        ("tcp", "rtu", lambda _, value: read(1, 0, [value, 1])),
        ("tcp", "ascii", ascii_lines),
        ("tap", "rtu", tap_lines),
    ],
    ids=["device server", "ascii", "tap"],
)
def test_a_network_port_is_only_listened_to_and_is_reconnected(
    services, server, scheme, framing, traffic
):
    edge = services.edge(f"{scheme}://127.0.0.1:{server.getsockname()[1]}", framing=framing)
    for value in (11, 12):
        with server.accept()[0] as connection:
            for byte in traffic(1, value):
                connection.sendall(bytes([byte]))
            eventually(lambda value=value: value in spooled_values(edge.data_dir, "unit-1", "hr.0"))
            connection.shutdown(socket.SHUT_WR)
            assert connection.recv(1) == b""
    assert spooled_values(edge.data_dir, "bus", "online")[:3] == [1, 0, 1]


def test_decode_follows_the_taps_stream_as_it_comes(server):
    command = [PITLAMP, "decode", f"tap://127.0.0.1:{server.getsockname()[1]}", "--jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as decode, server.accept()[0] as tap:
        for n, value in enumerate((11, 12)):
            tap.sendall(tap_lines(1 + 2 * n, value))
            line = json.loads(decode.stdout.readline())
            assert (line["time"], line["values"]) == ("2016-08-25T12:33:03.000000Z", [value, 1])
    assert decode.returncode == 0


@pytest.mark.parametrize("seed", range(30))
def test_a_reader_knows_of_every_overrun_and_is_otherwise_left_alone(seed):
    random, rate, room = Random(seed), 11_520, 20_000
    load, longest_pause = random.uniform(0.1, 1), [0.3, 0.6, 3][seed % 3]
    lag, now, waiting, has_lost, late_reads = Lag(rate, 0), 0.0, 0, False, 0
    for _ in range(2000):
        now += (pause := random.uniform(0, longest_pause))
        waiting += int(pause * rate * load)
        has_lost, waiting = has_lost or waiting > room, min(waiting, room)
        waiting -= (size := min(waiting, 4095))

        late_reads += (is_late := lag.is_late(size, now, now))
        assert is_late or not has_lost
        has_lost = has_lost and waiting > 0
    assert longest_pause > 0.3 or not late_reads


def test_bytes_that_come_faster_than_the_line_are_not_late():
    lag = Lag(960, 0)
    assert not any(lag.is_late(4095, second, second) for second in range(1, 100))
