import json
import subprocess
from random import Random

import pytest

from tests.support.frames import answer, ask, framed, read, reads_by_brute_force, refuse
from tests.support.needs import public_data
from tests.support.processes import PITLAMP, pitlamp
from tests.support.sniffing import described, in_pieces, sniff


def decoded(file):
    return [json.loads(line) for line in pitlamp("decode", file, "--jsonl").stdout.splitlines()]


def reads_of(lines):
    return [
        (line["unit"], line["function"], line["address"], tuple(line["values"]))
        for line in lines
        if line.get("status", "ok") == "ok"
    ]


@pytest.fixture
def noisy_bus():
    expected = public_data("captures/noisy_bus.expected.jsonl").read_text().splitlines()
    return public_data("captures/noisy_bus.bin"), reads_of(map(json.loads, expected))


def test_the_noisy_bus_gives_exactly_its_reads(noisy_bus):
    capture, expected = noisy_bus
    assert reads_of(decoded(capture)) == expected


@pytest.mark.parametrize("longest", [1, 7, 32, 4096])
def test_the_noisy_bus_however_it_is_chunked(noisy_bus, longest):
    capture, expected = noisy_bus
    lines = described(sniff(in_pieces(capture.read_bytes(), Random(longest), longest)))
    assert [line[1:] for line in lines if line[0] == "ok"] == expected


def test_the_solar_inverter_gives_all_of_its_reads():
    capture = public_data("captures/solar_inverter.bin")
    reads = reads_of(decoded(capture))
    assert len(reads) == 11_338
    assert reads == list(reads_by_brute_force(capture.read_bytes()))


def test_the_fields_of_each_status(tmp_path):
    read_and_write = framed("01 17 0003 0001 000E 0001 02 00FF") + answer(1, [6], function=23)
    broadcast = framed("00 06 0001 0005")
    (tmp_path / "bus").write_bytes(
        read_and_write + ask(2, 5, 2) + refuse(2) + ask(3, 0, 1) + broadcast
    )

    def line(unit, function, status, address, count, values=(), exception=None):
        return {"time": None, **locals(), "values": list(values)}

    assert decoded(tmp_path / "bus") == [
        line(1, 23, "ok", 3, 1, [6]) | {"write_address": 14, "write_values": [255]},
        line(2, 3, "exception", 5, 2, exception=2),
        line(3, 3, "no_response", 0, 1),
        line(0, 6, "broadcast", 1, 1, [5]),
    ]


def test_standard_input_as_a_table_with_a_summary():
    capture = b"\xff" + read(7, 4, [3300]) + answer(9, [1, 2])
    result = subprocess.run(
        [PITLAMP, "decode", "-"], input=capture, capture_output=True, check=True
    )
    assert result.stdout.splitlines()[1].split() == [b"7", b"3", b"4", b"1", b"ok", b"3300"]
    assert b"1 unpaired replies; 1 bytes of noise" in result.stderr


def test_files_that_cannot_be_decoded_say_why(tmp_path):
    (tmp_path / "noise").write_bytes(Random(0).randbytes(5000))
    for name, cause in [("absent", "No such file"), ("noise", "baud rate")]:
        result = pitlamp("decode", tmp_path / name, check=False)
        assert result.returncode == 1
        assert cause in result.stderr
