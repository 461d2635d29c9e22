import os
import subprocess
import sys
import sysconfig
import zipfile

from tests.support.frames import read
from tests.support.needs import ROOT


def test_a_built_wheel_works_in_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())

    sources = {
        str(path.relative_to(ROOT / part))
        for part in ("core", "edge", "services")
        for path in (ROOT / part).rglob("*.*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert sources <= packed

    # The base interpreter does not see the editable install; the libraries come by their path.
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib")]
    (tmp_path / "bus").write_bytes(read(7, 4, [3300, 1]))

    def pitlamp(*arguments):
        return subprocess.run(
            [sys._base_executable, "-m", "pitlamp", *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            capture_output=True,
            text=True,
            check=True,
        ).stdout

    pitlamp("demo", "--replay", "bus", "--once")
    assert "unit-7,hr.4,3300,good" in pitlamp("export")
