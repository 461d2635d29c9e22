"""An edge's system clock goes wrong, and is put right again. Its samples' times must stay true."""

import time

from tests.faults.campaign.clock import SECONDS_TO_NOTICE
from tests.faults.campaign.kinds.waits import outage, restarted, seconds


def clock_at_1970(site, random):
    first = site.bus.count
    with outage(site):
        site.kill()
        site.clock.set_error(60 - time.time())
        (site.data_dir / "clock.json").unlink(missing_ok=True)  # it counts only within one boot
        yield from restarted(site)
    site.witnessed.wrong_clocks.append(range(first, site.bus.count))
    yield from _set(site, 0)


def clock_steps_back(site, random):
    yield from _set(site, -random.choice([10, 3600, 86_400]))
    yield from _set(site, 0)


def clock_steps_forward(site, random):
    yield from _set(site, random.choice([10, 3600, 86_400]))
    yield from _set(site, 0)


def clock_drifts(site, random):
    """A night's drift in a few seconds."""
    direction = random.choice([-1, 1])
    for minutes in (10, 20, 30):
        yield from _set(site, direction * minutes * 60)
    yield from _set(site, 0)


def _set(site, error):
    site.clock.set_error(error)
    yield seconds(SECONDS_TO_NOTICE)
    yield site.flows()
