import gc
import os

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.fixtures", "tests.support.segment"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A developer's own centre must never be the one under test.
for variable in list(os.environ):
    if variable.startswith("PITLAMP_") and not variable.startswith("PITLAMP_TEST_"):
        del os.environ[variable]


def pytest_collection_finish():
    gc.freeze()  # or each collection would search all that has been imported
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI a skip would hide a missing tool, so only the TimescaleDB tests may skip."""
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("timescale"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip. {report.longrepr[2]}"
    return report
