import json
from itertools import takewhile
from random import Random

import pytest

from pitlamp_edge.discovery import survey
from pitlamp_edge.simulators.mine_bus import traffic
from tests.support.devices import random_device, verdicts
from tests.support.frames import ask, read
from tests.support.needs import public_data
from tests.support.processes import pitlamp
from tests.support.sniffing import sniff


def discovered(file, *options):
    return json.loads(pitlamp("discover", file, "--json", *options).stdout)


def test_most_types_of_simulated_devices_are_found(tmp_path):
    devices = [random_device(Random(unit), unit) for unit in range(1, 11)]
    (tmp_path / "bus.bin").write_bytes(b"".join(heard for *_, heard in devices))
    units = discovered(tmp_path / "bus.bin")["units"]
    right = [
        is_right
        for (order, known, _), unit in zip(devices, units, strict=True)
        for _, is_right, _, _ in verdicts(order, known, unit)
    ]
    assert sum(right) >= 0.85 * len(right)


def test_the_mines_units_match_their_profiles(tmp_path):
    frames = takewhile(lambda item: item[0] < 900, traffic(Random(1)))
    (tmp_path / "bus.bin").write_bytes(b"".join(frame for _, frame in frames))
    found = discovered(tmp_path / "bus.bin")

    best = {unit["unit"]: next(iter(unit["matches"]), None) for unit in found["units"]}
    assert (best[1], best[16]) == ("protection-unit", "concentrator")
    assert set(best.values()) == {"protection-unit", "drive", "concentrator"}
    assert found["cycle_requests"] == 11


def test_a_real_inverter_is_found_among_silent_units_and_matches_nothing():
    found = discovered(public_data("captures/solar_inverter.bin"))
    assert found["silent_units"] == list(range(2, 11))
    assert [(unit["unit"], unit["matches"]) for unit in found["units"]] == [(1, {})]


def test_a_draft_runs_as_it_is_and_is_never_overwritten(tmp_path):
    polls = (read(3, 10, [0x41B8, 0xCCCD, 0x4142, 0x3132, 0x3358]) + ask(4, 0, 1) for _ in range(5))
    (tmp_path / "bus.bin").write_bytes(b"".join(polls))
    command = ["discover", "bus.bin", "--draft", "drafts"]
    assert "holding 10 to 14: read 5 times" in pitlamp(*command, cwd=tmp_path).stdout

    table = pitlamp("decode", "bus.bin", "--profile", "drafts/unit-3.yaml", cwd=tmp_path).stdout
    assert "23.1" in table
    assert "AB123X" in table
    assert "exists" in pitlamp(*command, cwd=tmp_path, check=False).stderr


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"a letter", "text without")])
def test_a_file_without_modbus_is_said_to_be_one(tmp_path, content, cause):
    (tmp_path / "bus.bin").write_bytes(content)
    result = pitlamp("discover", tmp_path / "bus.bin", check=False)
    assert result.returncode == 1
    assert cause in result.stderr


def test_a_full_survey_keeps_each_blocks_first_and_latest_values(monkeypatch):
    monkeypatch.setattr(survey, "_MOST_VALUES", 6)
    heard = survey.Survey()
    for event in sniff(read(unit, 0, [n, 7]) for unit in (1, 2) for n in range(5)):
        heard.follow(event)
    histories = [each for unit in heard.units_that_answered() for each in unit.blocks.values()]
    assert [(len(each.rows), each.latest) for each in histories] == [(3, (4, 7)), (1, (4, 7))]
