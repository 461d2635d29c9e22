"""Brings the journal's outcomes to the centre, beside the call that is held there."""

import logging
import sqlite3
import threading
from random import Random

from pitlamp.commands import MOST_REPORTS, Call
from pitlamp.errors import PitlampError
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.uplink.centre import Centre

log = logging.getLogger(__name__)

_IDLE_SECONDS = 1.0
"""Local writes wake nobody, so a burst of them goes in one call."""


class Reporter:
    def __init__(self, centre: Centre, journal: Journal) -> None:
        self._centre = centre
        self._journal = journal
        self._news = threading.Event()

    def wake(self) -> None:
        self._news.set()

    def run(self, stop: threading.Event) -> None:
        backoff, last_trouble = Backoff(Random()), ""
        while not stop.is_set():
            self._news.clear()
            try:
                self.report_all()
            except (OSError, PitlampError, sqlite3.Error) as error:
                if str(error) != last_trouble:
                    log.warning("the outcomes of commands wait in the journal: %s", error)
                last_trouble = str(error)
                self._news.wait(backoff.after_failure())
            else:
                backoff.reset()
                last_trouble = ""
                self._news.wait(_IDLE_SECONDS)

    def report_all(self) -> None:
        has_more = True
        while has_more and (reports := self._journal.unreported()) and self._centre.is_enrolled():
            self._centre.commands(Call(reports=reports))
            self._journal.mark_reported(reports)
            has_more = len(reports) == MOST_REPORTS or reports[-1].output is not None
