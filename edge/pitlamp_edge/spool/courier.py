"""The loop that every reader of the spool runs: deliver, and after a failure try again."""

import logging
import sqlite3
import threading
import time
from abc import ABC, abstractmethod
from random import Random

from pitlamp.errors import PitlampError
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.spool.database import raise_if_damaged

log = logging.getLogger(__name__)

_IDLE_SECONDS = 1.0


class Courier(ABC):
    """Keeps trying to deliver what the spool holds for one receiver."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._backoff = Backoff(Random())
        self._news = threading.Event()
        self._trouble = ""
        self._is_last_look = False
        self._rest_until = 0.0

    def wake(self) -> None:
        self._news.set()

    def run(self, spool_closed: threading.Event, stop: threading.Event) -> None:
        """Returns at `stop`, or once a closed spool has been delivered."""
        while not stop.is_set():
            self._news.clear()
            self._is_last_look = spool_closed.is_set()
            try:
                sent = self.send_next()
            except (PitlampError, sqlite3.Error, OSError) as error:
                raise_if_damaged(error)
                self._note(str(error))
                stop.wait(self._backoff.after_failure(getattr(error, "retry_after", 0)))
                continue

            if sent:
                self._note("")
                self._backoff.reset()
                spool_closed.wait(self._rest_until - time.monotonic())
            elif self._is_last_look:
                return
            else:
                self._news.wait(_IDLE_SECONDS)

    @abstractmethod
    def send_next(self) -> bool:
        """False if nothing was waiting."""

    def _note(self, trouble: str) -> None:
        if trouble and trouble != self._trouble:
            log.warning("%s: %s; samples wait in the spool", self._name, trouble)
        elif self._trouble and not trouble:
            log.info("%s: delivering again", self._name)
        self._trouble = trouble
