import csv
import json
from random import Random

import pytest

from pitlamp.errors import PitlampError
from pitlamp_edge.captures.capture import Hints, Protocol
from pitlamp_edge.captures.command import decode
from pitlamp_edge.captures.opening import open_capture
from tests.support import needs
from tests.support.decoding import decoded, decoded_here
from tests.support.frames import read
from tests.support.hart import ASK_SPEED, READ, SMOKE_145, SMOKE_147, SPEED, reply_with

pytestmark = pytest.mark.links

FRAMES = [ASK_SPEED, SPEED, READ, SMOKE_147, READ, READ, SMOKE_145]
LINE = b"".join(FRAMES)
LOG = "".join(
    f"2026-03-01 12:00:0{n / 4:.3f} RX {frame.hex(' ').upper()}\n" for n, frame in enumerate(FRAMES)
)
FORMS = {
    "raw": LINE,
    "raw, begun and ended in a frame": SMOKE_147[9:] + LINE + READ[:9],
    "timed log": LOG.encode(),
    "UTF-16": LOG.encode("utf-16"),
    "counted": "".join(f"{10 + n} {f.hex(' ')}\r\n" for n, f in enumerate(FRAMES)).encode(),
    "C array": ", ".join(f"0x{byte:02X}" for byte in LINE).encode(),
    "dump": "".join(
        f"{at:08x}: {LINE[at : at + 16].hex(' ', -2)}\n" for at in range(0, len(LINE), 16)
    ).encode(),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "capture"


@pytest.fixture
def listed(file, capsys):
    def lines(content, **options):
        file.write_bytes(content)
        decode(str(file), **options)
        return capsys.readouterr().out.splitlines()

    return lines


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_detected(listed, form):
    rows = map(json.loads, listed(FORMS[form], jsonl=True))
    assert [(r["sender"], r["message"], r["repeat"], r["variables"].get("5")) for r in rows] == [
        ("radio", "top_speed", False, None),
        ("board", "top_speed", False, None),
        ("radio", "read", False, None),
        ("board", "values", False, 147),
        ("radio", "read", False, None),
        ("radio", "read", True, None),
        ("board", "values", False, 145),
    ]


def test_the_command_gives_every_field(file):
    file.write_text(LOG)
    assert decoded(file, "--from", "2026-03-01T12:00:00.6", "--to", "2026-03-01T12:00:01") == [
        {
            "time": "2026-03-01T12:00:00.750000Z",
            "protocol": "hart_sensor",
            "sender": "board",
            "message": "values",
            "class": 1,
            "type": 3,
            "id": 128,
            "repeat": False,
            "data": SMOKE_147[5:-3].hex(),
            "variables": {"5": 147, "6": 20, "7": 20, "8": 20, "9": 0, "10": 0, "11": 0, "12": 0},
        }
    ]


def test_a_table_and_csv(listed):
    table = [" ".join(line.split()) for line in listed(LINE)]
    assert table[2] == "board top_speed 128 38400 baud"
    assert table[4] == "board values 128 5=147 6=20 7=20 8=20 9=0 10=0 11=0 12=0"
    assert table[6] == "radio read again 128 5 6 7 8 9 10 11 12"

    rows = csv.DictReader(listed(READ + reply_with(23.1) + reply_with(float("nan")), csv=True))
    assert [(row["variable_5"], row["variable_6"]) for row in rows] == [
        ("", ""),
        ("23.1", "20"),
        ("", "20"),
    ]


def test_what_is_only_for_modbus_says_so(listed, file):
    with pytest.raises(PitlampError, match="--stats is for Modbus"):
        listed(LINE, stats=True)
    with pytest.raises(PitlampError, match="holds no Modbus: it is a WirelessHART"):
        decoded_here(file)


def test_neither_noise_nor_modbus_that_carries_its_frames_is_taken_for_it(file):
    registers = [int.from_bytes(SMOKE_147[at : at + 2]) for at in range(0, len(SMOKE_147), 2)]
    tunnel, noise = read(0xF1, 0, registers) * 5, Random(1).randbytes(20_000)
    for content in (tunnel, tunnel.hex(" ").encode(), noise + SPEED + noise):
        file.write_bytes(content)
        assert open_capture(str(file), Hints()).protocol is Protocol.MODBUS


def test_no_public_modbus_capture_is_taken_for_it():
    captures = [path for path in needs.public_data("captures").iterdir() if path.suffix != ".jsonl"]
    assert {open_capture(str(path), Hints()).protocol for path in captures} == {Protocol.MODBUS}
