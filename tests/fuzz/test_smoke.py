"""Keeps the targets of `make fuzz` working, without its engines."""

import subprocess
from random import Random

import pytest

from tests.fuzz.targets import IN_PYTHON
from tests.support.firmware import built


@pytest.mark.parametrize("name", IN_PYTHON)
def test_sound_inputs_are_taken_and_spoilt_ones_at_worst_refused(name):
    target, random = IN_PYTHON[name], Random(name)
    for seed in target.seeds:
        target.parse(seed)
    for _ in range(15):
        data = bytearray(random.choice(target.seeds))
        at = random.randrange(len(data))
        data[at : at + random.randrange(3)] = random.randbytes(random.randrange(3))
        target(bytes(data))


@pytest.mark.firmware
def test_the_cores_bear_noise():
    done = subprocess.run([built("fuzz_smoke")], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
