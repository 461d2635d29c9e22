"""What some tests need from the machine."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PUBLIC_DATA = Path(os.environ.get("PITLAMP_TEST_DATA", ROOT.parent / "shared" / "data"))


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def public_data(name):
    path = PUBLIC_DATA / name
    return path if path.exists() else pytest.skip(f"the public test data has no {name}")
