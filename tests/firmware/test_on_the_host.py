"""The cores' own C tests, under AddressSanitizer and UBSan."""

import subprocess

import pytest

from tests.support.firmware import FIRMWARE, built

pytestmark = pytest.mark.firmware


@pytest.mark.parametrize("name", sorted(path.stem for path in FIRMWARE.glob("*/tests/test_*.c")))
def test_a_core(name):
    done = subprocess.run([built(name)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
