"""What faults of several groups wait for."""

import time
from contextlib import contextmanager

from tests.faults.campaign.bus import FRAME_SECONDS

_UNCOMMITTED_FRAMES = round(5 / FRAME_SECONDS)
"""The most that the end of an edge may cost, even on a busy machine."""


def seconds(length):
    end = time.monotonic() + length
    return lambda: time.monotonic() >= end


@contextmanager
def outage(site):
    """Within it, the edge may miss frames, if it records the gap."""
    first = site.bus.count - _UNCOMMITTED_FRAMES
    yield
    site.witnessed.outages.append(range(first, site.bus.count))


def restarted(site):
    site.edge.start()
    yield site.flows()
