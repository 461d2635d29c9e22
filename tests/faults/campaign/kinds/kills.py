"""Processes that end without warning."""

import os
import signal
from contextlib import suppress

from tests.faults.campaign.kinds.waits import outage, restarted


def edge_killed(site, random):
    with outage(site):
        site.witnessed.kills.append(site.bus.count - 1)
        site.kill()
        site.witnessed.committed |= site.spooled_counts()
        yield from restarted(site)


def api_killed(site, random):
    yield from _killed(site.centre.api, "serving on")


def worker_killed(site, random):
    yield from _killed(site.centre.worker, "the worker is starting")


def postgres_killed(site, random):
    yield from _server_killed(site.centre.postgres_pid)


def valkey_killed(site, random):
    yield from _server_killed(site.centre.valkey_pid)


def valkey_emptied(site, random):
    yield lambda: site.centre.ask_valkey("FLUSHALL")


def _killed(service, when_ready):
    service.kill()
    is_ready = service.will_say(when_ready)
    service.start()
    yield is_ready


def _server_killed(pid_of):
    """Starting it again is left to Pitlamp."""
    pid = yield pid_of
    with suppress(ProcessLookupError):  # it stops by itself when API and worker are both dead
        os.kill(pid, signal.SIGKILL)
    yield lambda: pid_of() not in (None, pid)
