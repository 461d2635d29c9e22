import subprocess
import sys

from tests.support.processes import pitlamp


def run_without(package, *arguments):
    program = f"import sys; sys.modules[{package!r}] = None; from pitlamp.cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )


def test_help_lists_the_commands():
    assert {"demo", "decode", "edge", "serve", "worker", "admin", "export", "login"} <= set(
        pitlamp("--help").stdout.split()
    )


def test_an_unknown_command_is_named():
    result = pitlamp("decoed", check=False)
    assert result.returncode == 2
    assert "no command 'decoed'" in result.stderr


def test_a_missing_extra_is_named():
    result = run_without("uvicorn", "serve")
    assert result.returncode == 1
    assert "pitlamp[central]" in result.stderr
    assert "pitlamp[edge,central]" in run_without("fastcrc", "demo").stderr
