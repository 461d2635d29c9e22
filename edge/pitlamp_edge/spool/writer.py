"""Moves samples from memory to disk, in group commits."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable

from pitlamp.batch import ClockReading
from pitlamp.errors import PitlampError
from pitlamp.model import Sample
from pitlamp.process.vitals import Pulse
from pitlamp_edge.clock import read_clocks
from pitlamp_edge.spool import bookmarks, records
from pitlamp_edge.spool.database import raise_if_damaged, transaction
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.room import Room

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.25
HEARTBEAT_SECONDS = 10
"""An empty record this often tells the centre that unchanged values still hold."""

_MOST_SAMPLES_A_RECORD = 2500
_MOST_DESCRIBED_SAMPLES = 500
"""A record is read whole, and a sample that describes its point then takes 2 kB."""
_PATIENCE_SECONDS = 120


class SpoolWriter:
    def __init__(
        self,
        database: sqlite3.Connection,
        intake: Intake,
        on_commit: Callable[[list[Sample], ClockReading], None],
        room: Room | None = None,
    ) -> None:
        self._room = room
        self._database = database
        self._intake = intake
        self._on_commit = on_commit
        self._next_heartbeat = 0.0
        self._trouble = ""
        self.pulse = Pulse("the spool's writer", _PATIENCE_SECONDS)

    def trouble(self) -> str:
        return self._trouble and f"the spool cannot be written: {self._trouble}"

    def run(self, stop: threading.Event) -> None:
        # Its statements are small, and undoing one should not depend on room in /tmp.
        self._database.execute("PRAGMA temp_store = MEMORY")
        while not stop.wait(COMMIT_SECONDS):
            self.pulse.beat()
            self._try_to_commit()
        self._try_to_commit()
        if self._intake.oldest(1):
            raise PitlampError(f"the last samples could not be spooled: {self._trouble}")

    def _try_to_commit(self) -> None:
        trouble = ""
        try:
            if self._room:
                self._room.make()
            self._commit()
        except (sqlite3.Error, OSError) as error:
            raise_if_damaged(error)
            trouble = str(error)
        if trouble and trouble != self._trouble:
            log.error("cannot write the spool, so samples wait in memory: %s", trouble)
        elif self._trouble and not trouble:
            log.info("the spool can be written again")
        self._trouble = trouble

    def _commit(self) -> None:
        while True:
            samples, may_be_more = self._next_samples()
            heads = self._intake.heads()
            marks = self._intake.bookmarks(len(samples))
            if not (samples or heads) and time.monotonic() < self._next_heartbeat:
                if marks:  # no uplink needs to hear of these
                    with transaction(self._database):
                        bookmarks.keep(self._database, marks)
                    self._intake.discard(0, 0, len(marks))
                return
            clock = read_clocks()
            records.append(self._database, samples, clock, heads, marks)
            self._intake.discard(len(samples), len(heads), len(marks))
            self._next_heartbeat = time.monotonic() + HEARTBEAT_SECONDS
            self._on_commit(samples, clock)
            self.pulse.beat()
            if not may_be_more:
                return
            if self._room:
                self._room.make()

    def _next_samples(self) -> tuple[list[Sample], bool]:
        samples = self._intake.oldest(_MOST_SAMPLES_A_RECORD)
        if sum(each.about is not None for each in samples) > _MOST_DESCRIBED_SAMPLES:
            return self._intake.oldest(_MOST_DESCRIBED_SAMPLES), True
        return samples, len(samples) >= _MOST_SAMPLES_A_RECORD
