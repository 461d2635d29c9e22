from pathlib import Path

import pytest

from tests.support.processes import pitlamp

MANUAL = (Path(__file__).parents[3] / "docs/rules.md").read_text().split("```yaml\n")
PROFILE, TESTS = (block.split("```")[0] for block in MANUAL[1:3])


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("", "", 0, "passed: A short peak"),
        ("on_delay: 20s", "on_delay: 21s", 1, "at 80s: the alarms are [], not ['Overloaded']"),
        ("* Nominal current", "* Nominal curent", 1, "did you mean 'Nominal current'?"),
        ("on_delay: 20s", "on_delay: soon", 1, "30s, 10min"),
    ],
)
def test_the_manuals_example(tmp_path, old, new, status, message):
    (tmp_path / "motor.yaml").write_text(PROFILE.replace(old, new))
    (tmp_path / "tests.yaml").write_text(TESTS)
    result = pitlamp("rules", "test", tmp_path / "tests.yaml", check=False)
    assert (result.returncode, message in result.stdout + result.stderr) == (status, True)
