import subprocess
import sys

import pytest

from pitlamp.errors import PitlampError
from pitlamp_edge.config import load_config
from tests.support.needs import ROOT
from tests.support.processes import pitlamp

SMALLEST = "version: 1\nsources:\n  - port: /dev/ttyUSB0\n"


def load(folder, text):
    (folder / "edge.yaml").write_text(text)
    return load_config(folder / "edge.yaml")


def test_paths_start_at_the_file(tmp_path):
    (tmp_path / "pump.yaml").write_text("version: 1\npoints: [{name: Flow, address: 3}]")
    config = load(tmp_path, SMALLEST + "    assets: [{unit: 1, profile: pump.yaml}]")
    assert config.data_dir == tmp_path / "pitlamp-edge"
    assert config.sources[0].assets[0].profile.points[0].name == "Flow"


def test_the_manuals_example_is_valid(tmp_path):
    for page, file in (("reference/edge.md", "edge.yaml"), ("profiles.md", "pump.yaml")):
        example = (ROOT / "docs" / page).read_text().split("```yaml\n")[1].split("```")[0]
        (tmp_path / file).write_text(example)
    shown = pitlamp("edge", "check", cwd=tmp_path).stdout
    assert "Voltage: hr.4" in shown
    assert "Flow: ir.0" in shown


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("    baud: 19201", r"line 4: sources\[0\].baud: .*one of"),
        ("data_dir: ~nobody-at-all/x", "line 4: .*home folder"),
        ('data_dir: "a\\0b"', "line 4: .*NUL"),
        ("    parity: mark", "line 4: .*'none', 'even', 'odd' or 'auto'"),
        ("    assets: [{unit: 1, profile: pmup}]", "line 4: .*shipped profiles: concentrator"),
        ("    assets: [{unit: 1}, {unit: 1}]", "unit 1 is used twice"),
        ("    assets: [{unit: 1, name: unit-2}]", "'unit-2' is used twice"),
        ("  - {port: /dev/ttyUSB1, name: b}", "asset_prefix"),
        ("  - {port: /dev/ttyUSB0, name: b, asset_prefix: b-}", "port .* used twice"),
        ("uplinks: [{url: 'http://centre.example'}]", "line 4: .*in the clear"),
        ("    offline_after: 10001", "line 4: .*10000"),
        pytest.param("  - {port: /dev/ttyUSB1}\n" * 250, "at most 250", id="sources"),
        pytest.param("uplinks:" + "\n- url: http://[::1]" * 17, "at most 16", id="uplinks"),
        ("uplinks: [{url: centre.example}]", r"uplinks\[0\].url"),
    ],
)
def test_mistakes_are_named(tmp_path, addition, message):
    with pytest.raises(PitlampError, match=message):
        load(tmp_path, SMALLEST + addition)


def test_a_mistake_in_a_profile_names_the_profiles_line(tmp_path):
    (tmp_path / "pump.yaml").write_text("version: 1\npoints:\n  - {name: Flow}")
    with pytest.raises(PitlampError, match=r"pump.yaml, line 3: points\[0\].address"):
        load(tmp_path, SMALLEST + "    assets: [{unit: 1, profile: pump.yaml}]")


def test_names_print_in_any_locale(tmp_path):
    load(tmp_path, SMALLEST + "    assets: [{unit: 1, profile: drive}]")
    shown = pitlamp("edge", "check", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}).stdout
    assert "\\xb0C" in shown


def test_an_agent_loads_no_library_that_its_file_does_not_need(tmp_path):
    load(tmp_path, SMALLEST + "data_dir: .")
    program = (
        "import sys, threading, pitlamp_edge.command as edge;"
        "edge.Agent(edge.load_config(edge.DEFAULT_FILE), threading.Event());"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    heavy = {"asyncua", "authlib", "httpx2", "joserfc", "paho", "psutil", "pymodbus"}
    assert heavy & set(loaded.split()) == set()
