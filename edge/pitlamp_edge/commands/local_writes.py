"""Writes that are asked for at the site, such as by the customer's SCADA over OPC UA."""

import logging
import sqlite3
import time
from decimal import Decimal
from uuid import uuid4

from pitlamp.commands import State, digits_of
from pitlamp.profiles.point import Value
from pitlamp_edge.clock import wall_time
from pitlamp_edge.commands import outcomes
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.journal import Entry, Journal
from pitlamp_edge.commands.outcomes import Outcome
from pitlamp_edge.sources.source import NotDoneError

log = logging.getLogger(__name__)

SECONDS_TO_BEGIN = 10
MOST_UNREPORTED = 200_000
MOST_UNREPORTED_FOR_REFUSALS = 20_000
"""Lower, so that a flood of refusals cannot use up the room for writes."""


class LocalWrites:
    """For any thread. It needs no centre, and tells one as soon as it can."""

    def __init__(self, allow_list: AllowList, journal: Journal) -> None:
        self.allow_list = allow_list
        self._journal = journal

    def write(self, actor: str, asset: str, point: str, value: Decimal) -> Value:
        """Gives what is read back. Raises NotDoneError or UnknownOutcomeError, both journalled."""
        deadline = time.monotonic() + SECONDS_TO_BEGIN
        try:
            self.allow_list.check(asset, point, value)
        except NotDoneError as error:
            self.refuse(actor, asset, point, digits_of(value), str(error))
            raise

        entry = _entry(actor, asset, point, digits_of(value))
        self._begin(entry)
        try:
            read_back = self.allow_list.write(asset, point, value, deadline)
        except Exception as error:
            self._finish(entry, outcomes.of_error(error, is_write=True))
            raise
        self._finish(entry, outcomes.of_write(value, read_back))
        return read_back

    def refuse(self, actor: str, asset: str, point: str, value_text: str, reason: str) -> None:
        """Records a write that the caller has turned away itself."""
        if self._journal.local_backlog >= MOST_UNREPORTED_FOR_REFUSALS:
            log.warning("a write by %r was refused, and the journal is too full to say so", actor)
            return
        try:
            entry = _entry(actor, asset, point, value_text)
            self._journal.note(entry, Outcome(State.FAILED, reason))
        except sqlite3.Error as error:
            log.error("the journal cannot take a refused write by %r: %s", actor, error)

    def _begin(self, entry: Entry) -> None:
        if self._journal.local_backlog >= MOST_UNREPORTED:
            raise NotDoneError(
                f"the journal is full: {MOST_UNREPORTED:,} writes have yet to reach the centre"
            )
        try:
            self._journal.begin(entry)
        except sqlite3.Error as error:
            raise NotDoneError(f"the edge cannot write its journal: {error}") from None

    def _finish(self, entry: Entry, outcome: Outcome) -> None:
        try:
            self._journal.finish(entry.id, outcome)
        except sqlite3.Error as error:
            log.error("the journal cannot take a write's outcome (%s): %s", outcome.state, error)


def _entry(actor: str, asset: str, point: str, value: str) -> Entry:
    return Entry(uuid4(), True, wall_time(), actor, "write", asset, point, value)
