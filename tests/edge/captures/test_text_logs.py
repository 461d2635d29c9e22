import bz2
import gzip
import lzma
import re
import subprocess
from random import Random
from zoneinfo import ZoneInfo

import pytest
import zstandard
from pymodbus.framer import FramerAscii

from pitlamp.errors import PitlampError
from pitlamp_edge.captures.capture import DateOrder
from tests.support.decoding import decoded_here, reads_of
from tests.support.frames import answer, ask, read
from tests.support.needs import tool

random = Random(4)
READS = [
    (unit, 3, address, tuple(random.choice([0, 0, random.randrange(65536)]) for _ in range(count)))
    for unit, address, count in [(1, 0, 16), (2, 0x200, 1), (16, 128, 40), (0x12, 0x1010, 2)] * 15
]
FRAMES = [
    frame
    for unit, _, address, values in READS
    for frame in (ask(unit, address, len(values)), answer(unit, values))
]

SPELLINGS = {
    "spaced": lambda data: data.hex(" ").upper(),
    "dotted": lambda data: data.hex("."),
    "dashed": lambda data: data.hex("-").upper(),
    "colons": lambda data: data.hex(":"),
    "unspaced": bytes.hex,
    "0x": lambda data: " ".join(f"0x{byte:02X}" for byte in data),
    "0x and commas": lambda data: ", ".join(f"{byte:#x}" for byte in data),
    "brackets": lambda data: "".join(f"[{byte:02X}]" for byte in data),
    "braces": lambda data: "".join(f"{{{byte:02X}}}" for byte in data),
    "escapes": lambda data: "".join(f"\\x{byte:02x}" for byte in data),
}
LINES = {
    "bare": "{data}",
    "counter": "{n} {data}",
    "hex counter and length": "{n:02X} {size:02} {data}",
    "wide counter": "{n:06}: {data}",
    "hash counter": "#{n} {way} {data}",
    "seconds": "{seconds:.6f} {data}",
    "milliseconds": "[{milliseconds:9.1f}] {data}",
    "time of day": "12:33:{second:02}.{ms:03} {arrow} {data}",
    "iso": "2026-03-01T12:33:{second:02}.{ms:03}Z {way}:{data}",
    "tap-like date": "25-08-2016 12-33-{second:02} {data}",
    "dotted date": "25.08.16 12:33:{second:02},{ms:03} [{way}] - {data}",
    "modbus poll": "{way}:{n:06}-{data}",
    "csv": "{n};12:33:{second:02};{way};{size};{data}",
    "comment": "{way} → {data}  # frame {n}, 10 03 00 00 00 57 07 75 10 03 00 00 00 57 07 75",
    "hash and comma": "#{n},{data}",
    "suffix": "{data} ({size} bytes)",
}


def log_of(spelling, line, pieces=FRAMES):
    lines = [
        LINES[line].format(
            data=SPELLINGS[spelling](data),
            n=n,
            size=len(data),
            seconds=n * 0.02,
            milliseconds=n * 20,
            second=n // 50,
            ms=n % 50 * 20,
            way="Rx" if n % 2 else "Tx",
            arrow="<-" if n % 2 else "->",
        )
        for n, data in enumerate(pieces)
    ]
    return "\n".join(["# Capture de l'été", "Port 12 opened at 9600", *lines, ""])


@pytest.fixture
def decode(tmp_path):
    def of(content, **hints):
        (tmp_path / "capture").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return decoded_here(tmp_path / "capture", **hints)

    return of


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_after_every_prefix(decode, spelling, line):
    lines = decode(log_of(spelling, line))
    assert (reads_of(lines), len(lines)) == (READS, len(READS))


@pytest.mark.parametrize(
    "line", ["bare", "counter", "hex counter and length", "time of day", "csv"]
)
@pytest.mark.parametrize("spelling", ["spaced", "dotted", "unspaced"])
def test_frames_cut_across_lines(decode, spelling, line):
    stream, cuts, pieces = b"".join(FRAMES[:40]), Random(1), []
    while stream:
        size = cuts.choice([1, 2, 3, 8, 32])
        pieces, stream = [*pieces, stream[:size]], stream[size:]
    assert reads_of(decode(log_of(spelling, line, pieces))) == READS[:20]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp437", "cp932"]
)
def test_encodings_and_line_ends(decode, encoding, line_end):
    text = log_of("spaced", "iso")
    assert decode(text.replace("\n", line_end).encode(encoding, "replace")) == decode(text)


@pytest.mark.parametrize(
    "compress", [gzip.compress, lzma.compress, bz2.compress, zstandard.compress]
)
def test_compressed_captures(decode, compress):
    assert reads_of(decode(compress(log_of("spaced", "bare").encode()))) == READS


@pytest.mark.parametrize("spelling", ["spaced", "unspaced", "dashed"])
def test_one_endless_line(decode, spelling):
    assert reads_of(decode(SPELLINGS[spelling](b"".join(FRAMES) * 40))) == READS * 40


@pytest.mark.parametrize(
    "command", ["xxd", "xxd -p", "xxd -g1", "hexdump -C", "od -t x1", "od -A x -t x1z"]
)
def test_dumps_by_real_tools(decode, command):
    name, *options = command.split()
    stream = read(1, 0, [0] * 100) + read(1, 0, [0x4142, 0x2043] * 8) + b"".join(FRAMES)
    dump = subprocess.run(
        [tool(name), *options], input=stream, capture_output=True, check=True
    ).stdout
    assert reads_of(decode(dump)) == reads_of(decode(stream))


def test_a_time_on_a_line_of_its_own(decode):
    lines = (
        f"> 2026/03/01 12:00:00.{n:06}  length={len(f)} from=10 to=17\n {f.hex(' ')}"
        for n, f in enumerate(FRAMES)
    )
    found = decode("\n".join(lines))
    assert (reads_of(found), found[1]["time"]) == (READS, "2026-03-01T12:00:00.000002Z")


@pytest.mark.parametrize(
    ("stamp", "hints", "time"),
    [
        ("2026-07-01 12:00:00.5", {}, "2026-07-01T12:00:00.500000Z"),
        ("2026-07-01T12:00:00+02:00", {}, "2026-07-01T10:00:00.000000Z"),
        ("2026-07-01 12:00:00", {"zone": ZoneInfo("Europe/London")}, "2026-07-01T11:00:00.000000Z"),
        ("13/07/2026 12:00:00", {}, "2026-07-13T12:00:00.000000Z"),
        ("7/13/2026 1:00:00 PM", {}, "2026-07-13T13:00:00.000000Z"),
        ("01.07.2026 12:00:00,250", {}, "2026-07-01T12:00:00.250000Z"),
        (
            "01/07/2026 12:00:00",
            {"date_order": DateOrder.MONTH_FIRST},
            "2026-01-07T12:00:00.000000Z",
        ),
        ("1782907200.25", {}, "2026-07-01T12:00:00.250000Z"),
        ("12:00:00", {}, None),
        ("0.25", {"start": 1782907200_000000}, "2026-07-01T12:00:00.000000Z"),
    ],
)
def test_times(decode, stamp, hints, time):
    assert decode(f"{stamp} {read(1, 0, [1]).hex(' ')}", **hints)[0]["time"] == time


def test_an_ambiguous_date_is_not_guessed(decode, capsys):
    assert decode(f"01/07/2026 12:00:00 {read(1, 0, [1]).hex(' ')}")[0]["time"] is None
    assert "--date-order" in capsys.readouterr().err


def test_midnight_parts_nothing_and_a_long_gap_does(decode):
    request, reply = ask(1, 0, 2).hex(" "), answer(1, [1, 2]).hex(" ")
    assert decode(f"23:59:59.990 {request}\n00:00:00.010 {reply}")[0]["status"] == "ok"
    assert (
        decode(f"2026-01-01 12:00:00 {request}\n2026-01-01 12:30:00 {reply}")[0]["status"]
        == "no_response"
    )


def in_ascii(frame):
    return FramerAscii(None).encode(frame[1:-2], frame[0], 0)


@pytest.mark.parametrize(
    "dress",
    [
        lambda line: line,
        lambda line: line.rstrip().lower() + b"\n",
        lambda line: b"12:00:00.000 Received from the port " + line,
        lambda line: line.hex(" ").encode() + b"\n",
        lambda line: bytes(byte | byte.bit_count() % 2 << 7 for byte in line),
    ],
    ids=["as it is", "lower case", "in a log", "in hex", "7E1 read as 8N1"],
)
def test_modbus_ascii(decode, dress):
    assert reads_of(decode(b"".join(dress(in_ascii(frame)) for frame in FRAMES))) == READS


def test_a_damaged_ascii_request_takes_no_others_reply(decode):
    damaged = in_ascii(ask(1, 50, 1)).replace(b"32", b"33")
    lines = decode(in_ascii(ask(1, 0, 1)) + damaged + in_ascii(answer(1, [9])))
    assert [line["status"] for line in lines] == ["no_response"]


def tap_line(file, message, frame):
    return f"{file}|{message}|{len(frame)}|{frame.hex().upper()}|25-08-2016 12-33-03\r\n"


def test_the_taps_own_example(decode):
    (line,) = decode("1|513|8|0103000000104406|25-08-2016 12-33-03")
    assert (line["time"], line["unit"], line["count"]) == ("2016-08-25T12:33:03.000000Z", 1, 16)


def test_a_tree_of_tap_files_is_one_stream_in_numeric_order(tmp_path):
    for number, start in enumerate(range(0, len(FRAMES), 7), start=1):
        path = tmp_path / f"2016/08/25/{number // 10}/{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            "".join(tap_line(number, n, f) for n, f in enumerate(FRAMES[start : start + 7], 1))
        )
    (tmp_path / "2016/notes.txt").write_text("Nothing of note")
    (tmp_path / ".DS_Store").write_bytes(read(9, 9, [9]))
    assert reads_of(decoded_here(tmp_path)) == READS


def test_nothing_pairs_across_lines_that_the_tap_lost(decode, capsys):
    lines = [tap_line(1, 1, ask(1, 0, 1)), "1|2|7|01030\r\n", tap_line(1, 4, answer(1, [9]))]
    assert [line["status"] for line in decode("".join(lines))] == ["no_response"]
    assert "1 damaged lines" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (Random(0).randbytes(200_000), "baud rate"),
        (b"\0\xff" * 500, "only 00 and FF"),
        (b"PK\x03\x04" + bytes(99), "ZIP file"),
        (gzip.compress(b"01 03 00 00 " * 999)[:-30], "compressed capture is damaged"),
        ("Dear colleague,\nthe pump is broken again.\n", "text without any bytes"),
        ("\n".join(frame[:-2].hex(" ") for frame in FRAMES), "no valid CRC"),
        ("\n".join((frame[:-2] + frame[:-3:-1]).hex(" ") for frame in FRAMES), "wrong way round"),
        ("00 01 00 00 00 06 01 03 00 00 00 01\n" * 3, "Modbus/TCP"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_with_no_modbus_gets_the_likely_cause(decode, content, cause):
    with pytest.raises(PitlampError, match=cause):
        decode(content)


def wrapped(frame):
    return [frame[at : at + 16] for at in range(0, len(frame), 16)]


LETTERS = [(1, 3, 0, (0, 0, 0, 0, 0, 0, 0x4100 + letter)) for letter in range(65, 91)]


@pytest.mark.parametrize(
    "to_lines",
    [
        lambda frame: [" ".join(f"{byte:X}" for byte in frame)],
        lambda frame: [f"0.5,0x{byte:02X},," for byte in frame],
        lambda frame: [f"{frame.hex(' ')} ; was {'aa bb ' * 20}"],
        lambda frame: [
            f"{row.hex(' '):50}{re.sub('[^A-Za-z]', '.', row.decode('latin-1'))}"
            for row in wrapped(frame)
        ],
    ],
    ids=["unpadded", "a byte a row", "semicolon comment", "text column"],
)
def test_other_loggers(decode, to_lines):
    frames = [frame for *_, values in LETTERS for frame in (ask(1, 0, 7), answer(1, values))]
    assert (
        reads_of(decode("\n".join(line for frame in frames for line in to_lines(frame)))) == LETTERS
    )


def test_a_time_that_heads_many_lines(decode):
    frames = [ask(16, 0, 87), answer(16, [1] * 87)] * 2
    lines = [
        line
        for f in frames
        for line in ("[2026-03-01 12:00:00] read", *(r.hex(" ") for r in wrapped(f)))
    ]
    assert [line["time"] for line in decode("\n".join(lines))] == [
        "2026-03-01T12:00:00.000000Z"
    ] * 2


def test_raw_bytes_after_a_long_banner(decode):
    assert reads_of(decode(b"Booting the gateway...\r\n" * 400 + b"".join(FRAMES))) == READS
