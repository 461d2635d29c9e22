"""An edge's wall clock goes wrong, and is put right again."""

import time
from contextlib import contextmanager

from tests.faults.campaign.clock import SECONDS_TO_NOTICE
from tests.faults.campaign.kinds.waits import outage, restarted, seconds

_THIRTY_MINUTES_A_NIGHT = 30 / (8 * 60)


def clock_at_1970(site, random):
    with _wrong_clock(site):
        with outage(site):
            site.kill()
            site.clock.set_error(60 - time.time())
            yield from restarted(site)
        yield from _set(site, 0)


def clock_steps_back(site, random):
    yield from _stepped(site, -random.choice([10, 3600, 86_400]))


def clock_steps_forward(site, random):
    yield from _stepped(site, random.choice([10, 3600, 86_400]))


def clock_drifts(site, random):
    rate, began = random.choice([-1, 1]) * _THIRTY_MINUTES_A_NIGHT, time.monotonic()
    with _wrong_clock(site):
        for _ in range(random.randint(2, 4)):
            yield seconds(1)
            site.clock.set_error(rate * (time.monotonic() - began))
        yield from _set(site, 0)


def _stepped(site, error):
    with _wrong_clock(site):
        yield from _set(site, error)
        yield from _set(site, 0)


def _set(site, error):
    site.clock.set_error(error)
    yield seconds(SECONDS_TO_NOTICE)
    yield site.flows()


@contextmanager
def _wrong_clock(site):
    first = site.bus.count - 1
    yield
    site.witnessed.wrong_clocks.append(range(first, site.bus.count))
