import json

import pytest
import yaml
from openpyxl import Workbook

from pitlamp.errors import PitlampError
from pitlamp_edge.commissioning.station_list import read_station_list
from tests.support.processes import pitlamp
from tests.support.radio import REPLY_BYTES

pytestmark = pytest.mark.polling

CLEAN = "Unit,Name,Profile,Start,Registers\n1,Mühle,water-station,,\n2,Tower,,16,4\n2,,,100,2\n"


def test_a_round_is_estimated_from_a_spreadsheet_and_from_the_file_made_of_it(tmp_path):
    workbook = Workbook()
    for row in [["Radio survey"], ["Station", "Reply bytes"], *enumerate(REPLY_BYTES, 1)]:
        workbook.active.append(list(row))
    workbook.save(sheet := tmp_path / "stations.xlsx")
    options = ["--repeaters=1", "--turnaround=0", "--cyclic-write", "--json"]
    (times,) = json.loads(pitlamp("stations", "estimate", sheet, *options).stdout)["sources"]

    # The published 7.94 s has 20 bytes a station beside its reply. Whole frames have 25, station
    # 16 has two more frames of 13 in all, and each of the 82 frames has a silence after it.
    more = 20 * 5 + 13 + 82 * 3.5
    assert times["round"] == pytest.approx(7.94 + more * 22 / 9600, abs=0.005)
    assert times["stations"][15]["requests"] == 3

    source = {"kind": "modbus_poller", "port": "p", "baud": 9600, "parity": "even"}
    source |= yaml.safe_load(pitlamp("stations", "import", sheet).stdout)
    (file := tmp_path / "edge.yaml").write_text(yaml.safe_dump({"version": 1, "sources": [source]}))
    assert "takes 8.86 s" in pitlamp("stations", "estimate", file, *options[:-1]).stdout


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Stations, north\n\n" + CLEAN.replace("Unit", "Slave ID") + "Total,,,,6\n").encode(),
        CLEAN.replace("16,4", "0x10,4.0E+00").encode("utf-8-sig"),
    ],
)
def test_a_list_as_people_save_it_is_the_clean_one(content):
    assets = read_station_list(content).assets
    assert assets == read_station_list(CLEAN.encode()).assets
    assert [(a.name, [r.address for r in a.reads]) for a in assets] == [
        ("Mühle", []),
        ("Tower", [16, 100]),
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,Weir,water-station,,", "line 5: unit 1 is there already"),
        ("3,Tower,,0,1", "line 5: the name 'Tower' is used twice"),
        ("300,Weir,,0,1", "line 5: unit"),
        ("3,Weir,,,", "line 5: it gives neither"),
        (",Weir,,0,1", "line 5: it has no unit"),
        ("3,Weir,,0,4.5", "line 5: '4.5' is not plainly a whole number"),
        ("3,Weir,,1.000,1", "line 5: '1.000' is not plainly"),
        ("#REF!,Weir,,0,1", "line 5: '#REF!' is not plainly"),
    ],
)
def test_a_bad_row_is_named(row, cause):
    with pytest.raises(PitlampError, match=cause):
        read_station_list((CLEAN + row).encode())
