import json
import subprocess
from datetime import datetime
from random import Random

import pytest

from tests.support.decoding import decoded, reads_of
from tests.support.frames import answer, ask, framed, read, reads_by_brute_force, refuse
from tests.support.needs import public_data, tool
from tests.support.processes import PITLAMP, pitlamp
from tests.support.sniffing import described, in_pieces, sniff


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
    assert result.stdout.splitlines()[1].split() == b"7 3 read holding 4 1 ok 3300".split()
    assert b"1 unpaired replies; 1 bytes of noise" in result.stderr


@pytest.mark.parametrize(
    ("name", "reads", "transactions"),
    [
        ("flowmeter.txt", 64, 66),
        ("stray_bytes.txt", 40, 44),
        ("io_module.txt", 4, 15),
        ("tcp_reads.pcapng", None, 1515),
    ],
)
def test_the_public_captures_match_their_description(name, reads, transactions):
    lines = decoded(public_data(f"captures/{name}"))
    assert [line["status"] for line in lines] == ["ok"] * transactions
    if reads:
        assert sum(line["function"] in (3, 4, 23) for line in lines) == reads
    else:
        assert [line["values"] for line in lines[:3]] == [[1], [42], [42424]]


def tshark(capture, only, *fields):
    options = [option for field in fields for option in ("-e", field)]
    command = [tool("tshark"), "-n", "-r", capture, "-Y", only, "-T", "fields", *options]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [row.split("\t") for row in rows]


@pytest.mark.parametrize("name", ["tcp_all_functions.pcap", "tcp_reads.pcapng"])
def test_tcp_captures_agree_with_tshark(name):
    capture = public_data(f"captures/{name}")
    lines = decoded(capture)
    requests = tshark(
        capture,
        "mbtcp && tcp.dstport == 502",
        "frame.time_epoch",
        "mbtcp.unit_id",
        "modbus.func_code",
    )
    assert [
        (datetime.fromisoformat(line["time"]).timestamp(), line["unit"], line["function"])
        for line in lines
    ] == [(float(time), int(unit), int(function)) for time, unit, function in requests]

    replies = "tcp.srcport == 502 && modbus.func_code in {3, 4} && modbus.regval_uint16"
    assert [
        (address, values) for _, function, address, values in reads_of(lines) if function in (3, 4)
    ] == [
        (int(numbers.split(",")[0]), tuple(map(int, values.split(","))))
        for numbers, values in tshark(capture, replies, "modbus.regnum16", "modbus.regval_uint16")
    ]


@pytest.fixture
def log(tmp_path):
    traffic = [
        read(1, 0, [0, 0, 0, 0, 3300, 2301]),
        read(2, 0, [5], function=4),
        read(7, 1, [0xFFF6]),
    ]
    lines = [f"2026-03-01 12:00:0{n} {data.hex(' ')}" for n, data in enumerate(traffic)]
    (tmp_path / "bus.log").write_text("\n".join(lines))
    return tmp_path / "bus.log"


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ("--unit 1,7", [1, 7]),
        ("--unit 2-9 --function 3", [7]),
        ("--from 2026-03-01T12:00:01 --to 2026-03-01T12:00:02", [2]),
        ("--from 2026-03-01T13:00:02+01:00", [7]),
        ("--start 2030-01-01T00:00:00 --to 2030-01-01T00:00:01", [1]),
    ],
)
def test_filters(log, options, units):
    assert [line["unit"] for line in decoded(log, *options.split())] == units


def test_profiles_name_the_values(log):
    profiles = ["--profile", "1=protection-unit", "--profile", "7=drive"]
    assert "Voltage 3300 V; Current 230.1 A" in pitlamp("decode", log, *profiles).stdout
    assert decoded(log, *profiles)[2]["points"] == {"Stack temperature": -1.0}


def test_csv_keeps_names_as_text(log, tmp_path):
    plain = pitlamp("decode", log, "--csv", "--unit", 2).stdout.splitlines()
    assert plain[1] == "2026-03-01T12:00:01.000000Z,2,4,ok,0,1,5,,"

    (tmp_path / "odd.yaml").write_text("version: 1\npoints: [{name: '=1+1', address: 4}]")
    named = pitlamp("decode", log, "--csv", "--profile", tmp_path / "odd.yaml").stdout.splitlines()
    assert named[1:] == ["2026-03-01T12:00:00.000000Z,1,3,ok,'=1+1,3300,,"]


def test_a_written_pcap_opens_in_tshark_and_decodes_the_same(log, tmp_path):
    pitlamp("decode", log, "--pcap", tmp_path / "out.pcap")
    values = tshark(
        tmp_path / "out.pcap", "modbus.regval_uint16", "mbrtu.unit_id", "modbus.regval_uint16"
    )
    assert values == [["1", "0,0,0,0,3300,2301"], ["2", "5"], ["7", "65526"]]
    assert decoded(tmp_path / "out.pcap") == decoded(log)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--unit one", "takes numbers"),
        ("--unit 9-2", "lower number first"),
        ("--start 0001-01-01T00:00+05:00", "is no time"),
        ("--from yesterday", "is no time"),
        ("--from 12.5", "take a date and a time"),
        ("--zone Mars/Olympus", "no time zone"),
        ("--profile pmup", "shipped profiles"),
        ("--csv --jsonl", "choose one"),
        ("--pcap bus.log", "would overwrite"),
    ],
)
def test_mistaken_options_are_named(log, options, cause):
    assert cause in pitlamp("decode", log, *options.split(), cwd=log.parent, check=False).stderr
