import csv
import io
import json
import re
import zipfile
from contextlib import suppress
from itertools import chain

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.errors import PitlampError
from pitlamp.maps.exporting import export_map
from pitlamp.maps.importing import import_map
from pitlamp.maps.options import MapOptions
from pitlamp.profiles.profile import Profile, shipped_profile
from tests.support.frames import read
from tests.support.needs import public_data
from tests.support.processes import pitlamp

ROWS = [
    ["Address", "Name", "Data type", "Scale", "Unit"],
    ["40001", "Öltemperatur", "s16", "0.1", "°C"],
    ["40002", "Energy, total", "U32", "x0.01", "kWh"],
    ["30011", "Flow", "REAL", "", "m³/h"],
]
POINTS = [
    ("Öltemperatur", "holding", 0, "int16", 0.1, "°C"),
    ("Energy, total", "holding", 1, "uint32", 0.01, "kWh"),
    ("Flow", "input", 10, "float32", 1, "m³/h"),
]


def text_of(rows, separator=",", **dialect):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, **dialect).writerows(rows)
    return file.getvalue()


def workbook_of(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def imported(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return import_map(content, MapOptions(**options))


def points_in(content, **options):
    return [tuple(point.values()) for point in imported(content, **options).summary()]


SAVED = {
    "plain": text_of(ROWS),
    "excel, german": text_of(ROWS, ";").replace("0.", "0,").encode("cp1252"),
    "excel, unicode text": text_of(ROWS, "\t").encode("utf-16"),
    "bom and sep=": ("sep=|\r\n" + text_of(ROWS, "|")).encode("utf-8-sig"),
    "all quoted, old mac": text_of(ROWS, quoting=csv.QUOTE_ALL, lineterminator="\r"),
    "titles and sections": text_of(
        [["Pump P7, rev. 2"], [], *ROWS[:3], [""] * 5, ["Flows"], ROWS[3]]
    ),
    "ragged": text_of([[*row, *[""] * n] for n, row in enumerate(ROWS)]),
    "header repeated": text_of([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "other headings": text_of(
        [["Register No.", "Tag", "Format", "Factor", "Eng. units"], *ROWS[1:]]
    ),
    "xlsx, with numbers": workbook_of(
        Cover=[["Pump P7"]], Map=[[], ROWS[0], [40001, "Öltemperatur", "s16", 0.1, "°C"], *ROWS[2:]]
    ),
    "xlsx, two sheets": workbook_of(First=ROWS[:3], Second=[ROWS[0], ROWS[3]]),
}


@pytest.mark.parametrize("style", SAVED)
def test_however_it_was_saved(style):
    assert points_in(SAVED[style]) == POINTS


@pytest.mark.parametrize(
    ("address", "options", "place"),
    [
        ("40010", {}, ("holding", 9)),
        ("400010", {}, ("holding", 9)),
        ("465536", {}, ("holding", 65535)),
        ("4x0010", {}, ("holding", 9)),
        ("3x10", {}, ("input", 9)),
        ("10001", {"address_base": "40001"}, ("discrete", 0)),
        ("0x0010", {"table": "input"}, ("input", 16)),
        ("0010H", {"table": "input", "address_base": "1"}, ("input", 15)),
        ("10", {"table": "coil", "address_base": "1"}, ("coil", 9)),
        ("40010", {"table": "input", "address_base": "0"}, ("input", 40010)),
    ],
)
def test_addresses(address, options, place):
    assert points_in(f"Address,Name\n{address},x", **options)[0][1:3] == place


@pytest.mark.parametrize(
    ("heading", "cell", "options", "scale"),
    [
        ("Scale", "1/10", {}, 0.1),
        ("Scale", "\N{MULTIPLICATION SIGN}0,01", {}, 0.01),
        ("Scale", "10^-3", {}, 0.001),
        ("Scale", "-", {}, 1),
        ("Divisor", "100", {}, 0.01),
        ("Multiplier", "100", {}, 100),
        ("Gain", "10", {"scale_is": "divisor"}, 0.1),
    ],
)
def test_scales(heading, cell, options, scale):
    assert points_in(f"Address;Name;{heading}\n40001;x;{cell}", **options)[0][4] == scale


@pytest.mark.parametrize(
    ("content", "option"),
    [
        ("Address,Name,Table\n5,x,holding", "--address-base"),
        ("Address,Name\n0,x", "--table"),
        ("Address,Name,Scale\n40001,x,10", "--scale-is"),
        ("Address;Name;Divisor\n40001;x;1,000", "--means"),
        ("Address,Name,Table\n0,x,4", "--means"),
        ("Address;Name;Teiler\n40001;x;1.000", "--means"),
        ("Address,Name,Scale factor\n40001,x,-2\n40002,y,0", "power of ten"),
        ("Address,Name\n40001,a\n40003,b\n40005,c\n40007,d", "--type"),
        ("40001,x,int16\n40002,y,int16", "--column"),
    ],
)
def test_what_is_ambiguous_is_asked_with_the_option_that_settles_it(content, option):
    with pytest.raises(PitlampError, match=option):
        imported(content)


@pytest.mark.parametrize(("address", "base"), [("0", "1"), ("40000", "40001"), ("4x0000", None)])
def test_address_0_in_a_one_based_map_is_refused(address, base):
    with pytest.raises(PitlampError, match=r"line 2: .*counts from 1"):
        imported(f"Address,Name\n{address},x", table="holding", address_base=base)


WIRE = {"table": "holding", "address_base": "0"}


@pytest.mark.parametrize(
    ("content", "options", "last"),
    [
        ("Address (zero-based),Name,Table\n40100,x,holding", {}, ("holding", 40100, "uint16", 1)),
        ("Address,Name,Scale/Gain\n40001,x,0.1", {}, ("holding", 0, "uint16", 0.1)),
        ("Address,Name,Scale (divide by)\n40001,x,0.5", {}, ("holding", 0, "uint16", 2)),
        ("Address,Name,Format,Type\n40001,x,FIX2,U32", {}, ("holding", 0, "uint32", 0.01)),
        ("Address,Name,Unit\n40001,x,°C/10", {}, ("holding", 0, "uint16", 0.1)),
        ("Address,Name,Resolution\n40001,x,0.01A", {}, ("holding", 0, "uint16", 0.01)),
        (
            "Quantity;Start reg (Hex);Size;Res.;Type\nx;5000;4;0,01;Unsigned",
            WIRE,
            ("holding", 0x5000, "uint64", 0.01),
        ),
        (
            "Register,Address (hex),Name\n101,0x64,x",
            WIRE | {"address_base": "1"},
            ("holding", 100, "uint16", 1),
        ),
        ("Register,Offset,Name\n40011,10,x", WIRE, ("holding", 10, "uint16", 1)),
        (
            "Address (0-based),Name\n1,a\nAddress (1-based),Name\n1,x",
            {"table": "input"},
            ("input", 0, "uint16", 1),
        ),
        ("Address (dec/hex),Name\n100 (0x64),x", WIRE, ("holding", 100, "uint16", 1)),
        ("Address,Name\n4-0002,x", {}, ("holding", 1, "uint16", 1)),
        ("Address,Name,Function\n1,x,Relay 1", WIRE, ("holding", 1, "uint16", 1)),
        ("Table,Address,Name\nInput,1,a\n,2,x", WIRE, ("input", 2, "uint16", 1)),
        (
            "Address,Name\nHolding registers\n1,a\nReadings (FC04)\n2,x",
            WIRE,
            ("input", 2, "uint16", 1),
        ),
        (
            "Address,Name,Type,Size\n40001,a,INT,2\n40002,x,FLOAT,4",
            {},
            ("holding", 1, "float32", 1),
        ),
    ],
)
def test_vendors_habits(content, options, last):
    assert points_in(content, **options)[-1][1:5] == last


@pytest.mark.parametrize(
    ("written", "kind"),
    [
        ("32-bit float", "float32"),
        ("Signed 16 bit integer", "int16"),
        ("uint32_t", "uint32"),
        ("INT16 (signed)", "int16"),
        ("32 bit IEEE 754 float", "float32"),
        ("Float (IEEE 754)", "float32"),
        ("S_DWORD", "int32"),
        ("16-bit unsigned", "uint16"),
    ],
)
def test_types(written, kind):
    assert points_in(f"Address,Name,Type\n40001,x,{written}")[0][3] == kind


@pytest.mark.parametrize(
    "content",
    ["Address,Name,Type\n40011.0,a,BOOL\n40011/3,b,BOOL", "Address,Name,Bit\n40011,a,0\n,b,3"],
)
def test_bits_of_one_word(content):
    assert [(p.address, p.bit) for p in imported(content).profile.points] == [(10, 0), (10, 3)]


def test_a_merged_cell_speaks_for_each_of_its_rows():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Address", "Name", "Scale", "Colour"], [40001, "a", 0.1], [40002, "b"]):
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.save(file)
    assert [point[4] for point in points_in(file.getvalue())] == [0.1, 0.1]
    assert any("not used: Colour" in note for note in imported(file.getvalue()).notes)


def test_a_table_that_contradicts_the_addresses_is_a_question():
    with pytest.raises(PitlampError, match="--address-base"):
        imported("Address,Name\n32016,x", table="holding")


def test_each_skipped_row_has_its_reason():
    rows = ["Address,Name,Type", "40001,a,WORD", "40002,Reserved,", "tbd,b,WORD", "40004,c,T9"]
    reasons = dict(imported("\n".join(rows)).skipped)
    assert list(reasons) == ["line 3", "line 4", "line 5"]
    for reason, cause in zip(reasons.values(), ["reserved", "'tbd'", "'T9'"], strict=True):
        assert cause in reason


def open_document_of(rows, columns):
    """A few hundred bytes, however many cells they stand for."""
    cell = f'table:number-columns-repeated="{columns}" office:value-type="string"'
    row = f"<table:table-cell {cell}><text:p>{'x' * 1000}</text:p></table:table-cell>"
    table = f'<table:table-row table:number-rows-repeated="{rows}">{row}</table:table-row>'
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr("META-INF/manifest.xml", "<manifest/>")
        package.writestr("content.xml", f'<table:table table:name="a">{table}</table:table>')
    return file.getvalue()


def test_limits():
    far_corner, file = openpyxl.Workbook(), io.BytesIO()
    far_corner.active["XFD1000000"] = 1
    far_corner.save(file)
    for content, message in [
        (b"1" * 11_000_000, "larger than 10,485,760 bytes"),
        (b"40001,x\n" * 200_000, "50,000 rows"),
        (b"40001  x\n\n" * 50_001, "50,000 rows"),
        (file.getvalue(), "Cell limit|clear the cells"),
        (open_document_of(5000, 1000), "512 MiB of memory"),
        (open_document_of(40, 1000), "32 MiB as text"),
        (SAVED["xlsx, two sheets"][:900], "cannot be read"),
        (b"", "empty"),
    ]:
        with pytest.raises(PitlampError, match=message):
            imported(content)


def test_an_endless_cell_is_no_heading_table_or_type():
    endless = "a" + "(" * 130_000 + "a"
    rows = [["Address", "Name", "Table", "Type", endless], [40001, "a", endless, "int16"]]
    found = imported(text_of([*rows, [40002, "b", "", endless]]))
    assert ([point.name for point in found.profile.points], len(found.skipped)) == (["a"], 1)


def test_a_header_without_rows_is_said_to_be_one():
    with pytest.raises(PitlampError, match="line 1: it is a header with no rows"):
        imported(text_of(ROWS[:1]))


def test_a_name_is_found_even_if_the_usual_choices_are_taken():
    rows = [[40001, "a"], [40002, "a (2)"], [40005, "a (holding 2, 4)"], [40003, "a"]]
    assert points_in(text_of([["Address", "Name"], *rows]))[-1][0] == "a (holding 2, 5)"


@pytest.mark.parametrize("encoding", ["klingon", "hex", "utf-8\0"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(PitlampError, match="there is no encoding named"):
        imported(SAVED["plain"], encoding=encoding)


CELLS = [
    *chain(*ROWS),
    "0",
    "1/0",
    "Bit",
    "Count",
    "Offset",
    "string",
    "1e99",
    "0=a 1=b",
    '"',
    "99",
]


@given(st.lists(st.lists(st.sampled_from(CELLS) | st.text(max_size=4), max_size=7), max_size=5))
def test_any_table_gives_points_or_a_clear_error(rows):
    content = "\n".join(map(";".join, [[*ROWS[0], "Count", "Bit"], *rows, ROWS[1]]))
    with suppress(PitlampError):
        assert imported(content).profile.points


@pytest.mark.parametrize(
    ("file", "options", "count", "example"),
    [
        (
            "solarfocus.csv",
            "--address-base 0",
            352,
            ("Vorlauftemperatur", "input", 1100, "int16", 0.1, "°C"),
        ),
        (
            "stiebel_eltron_isg.csv",
            "--address-base 1 --means type:2=int16*0.1 --means type:6=uint16"
            " --means type:7=int16*0.01 --means type:8=uint16",
            331,
            ("ACTUAL TEMPERATURE FE7", "input", 500, "int16", 0.1, "°C"),
        ),
        (
            "victron_attributes.csv",
            "--table holding --address-base 0 --column name=2 --column unit=4 --column address=5"
            " --column type=6 --column divisor=7 --column access=8",
            1003,
            ("/Course", "holding", 2804, "uint16", 0.01, "Degrees"),
        ),
        (
            "eastron_sdm630.csv",
            "--table input --type float32 --column address=1 --column name=2",
            None,
            ("a1", "input", 6, "float32", 1, ""),
        ),
    ],
)
def test_real_maps(file, options, count, example):
    path = public_data(f"maps/{file}")
    result = json.loads(pitlamp("map", "import", path, "--json", *options.split()).stdout)
    assert example in [tuple(point.values()) for point in result["points"]]
    assert len(result["points"]) + len(result["skipped"]) == (
        count or len(path.read_text().split())
    )
    assert all(re.search("reserved|'INTERNAL", row["reason"]) for row in result["skipped"])


def test_the_preview_shows_a_captures_values(tmp_path):
    (tmp_path / "map.csv").write_text(text_of(ROWS), encoding="utf-8")
    (tmp_path / "bus.bin").write_bytes(read(5, 0, [0xFF38, 1, 0x86A0]))
    shown = pitlamp("map", "import", "map.csv", "--capture", "bus.bin", "--json", cwd=tmp_path)
    values = [point["value"] for point in json.loads(shown.stdout)["points"]]
    assert values == ["-20.0 °C", "1000.00 kWh", "not polled"]


@given(st.lists(st.integers(0, 0xFFFF), min_size=4, max_size=4))
def test_an_export_imports_again_and_its_cells_stay_text(registers):
    awkward = [
        {"name": "=1+1", "address": 0, "type": "int8", "half": "high", "unit": "@"},
        {"name": "-x", "address": 1, "type": "float64", "order": "dcba", "offset": -4},
        {"name": "Serial", "address": 9, "type": "string", "length": 3},
        {"name": "Mode", "address": 2, "bit": 4, "width": 2, "labels": {1: "On"}},
    ]
    profile = Profile(version=1, points=awkward + shipped_profile("crane").points)
    exported = export_map(profile)
    assert [row[0] for row in csv.reader(exported.splitlines())][1:3] == ["'=1+1", "'-x"]

    def meaning(point):
        raw = registers[: len(point.addresses)]
        return point.name, point.table, point.addresses, point.shown(point.value_of(raw))

    again = imported(exported).profile
    assert list(map(meaning, again.points)) == list(map(meaning, profile.all_points))
