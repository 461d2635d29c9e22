"""Asks the centre for its orders, when an acknowledgement says that there are some."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Mapping
from random import Random

from pitlamp.errors import PitlampError
from pitlamp.orders import Job, Outcome
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.config import EdgeConfig, buses_among
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.uplink.centre import Centre, UnreadableJob, UplinkError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_UNREADABLE = "this edge does not understand the job; update Pitlamp on it"


class OrderTaker:
    def __init__(
        self,
        config: EdgeConfig,
        centre: Centre,
        outbox: Outbox,
        site: SiteConfiguration,
        apply: Callable[[list[SourceSettings]], None],
        archives: Mapping[str, ArchiveRecorder],
    ) -> None:
        self._centre = centre
        self._outbox = outbox
        self._site = site
        self._apply = apply
        self._config = config
        self._archives = archives
        self._is_due = threading.Event()
        self._has_reported = False
        self._stop = threading.Event()

    def acknowledged(self, has_orders: bool) -> None:
        """From the sender. The first contact always counts: the centre may know another PC."""
        if has_orders or not self._has_reported:
            self._is_due.set()

    def run(self, stop: threading.Event) -> None:
        self._stop, backoff = stop, Backoff(Random())
        while not stop.is_set():
            if not self._is_due.wait(_POLL_SECONDS):
                continue
            try:
                self._take_all()
                backoff.reset()
            except (OSError, PitlampError, sqlite3.Error) as error:
                log.warning("the centre's orders must wait: %s", error)
                stop.wait(backoff.after_failure())

    def _take_all(self) -> None:
        while True:
            self._is_due.clear()
            orders = self._centre.orders(self._site.standing)
            self._has_reported = True
            if orders.configuration:
                self._site.offer(orders.configuration, self._apply)
            elif isinstance(orders.job, UnreadableJob):
                self._centre.report_outcome(orders.job.id, Outcome(error=_UNREADABLE))
            elif orders.job:
                self._run_job(orders.job)
            else:
                return

    def _run_job(self, job: Job) -> None:
        from pitlamp_edge.orders.jobs import Jobs  # most runs never need discovery or captures

        jobs = Jobs(self._config, self._centre, self._archives, self._wait_until_delivered)
        jobs.run(job, buses_among(self._site.sources))

    def _wait_until_delivered(self) -> None:
        newest = self._outbox.newest_record()
        while not self._outbox.is_past(newest):
            if self._stop.wait(_POLL_SECONDS):
                raise UplinkError("the agent is stopping")
