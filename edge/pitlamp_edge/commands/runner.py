"""Runs each command at most once, and never late. Each source has a queue of its own."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Collection
from queue import SimpleQueue

from pitlamp.commands import Command, Report, State, as_text
from pitlamp.errors import PitlampError
from pitlamp_edge.clock import wall_time
from pitlamp_edge.commands import outcomes
from pitlamp_edge.commands.actions import Actions
from pitlamp_edge.commands.journal import Entry, Journal
from pitlamp_edge.commands.outcomes import Outcome
from pitlamp_edge.sources.source import ExpiredError, NotDoneError
from pitlamp_edge.uplink.centre import UnreadableCommand
from pitlamp_edge.uplink.lead import SECOND_COPY, Lead

log = logging.getLogger(__name__)

_UNREADABLE = "this edge does not understand the command; update Pitlamp on it"
_Lane = SimpleQueue[tuple[Command, float]]


class Runner:
    def __init__(
        self,
        actions: Actions,
        journal: Journal,
        lead: Lead,
        stop: threading.Event,
        on_finished: Callable[[], None],
        *,
        is_local_only: bool,
    ) -> None:
        self._actions = actions
        self._journal = journal
        self._lead = lead
        self._stop = stop
        self._on_finished = on_finished
        self._is_local_only = is_local_only
        self._lanes: dict[str | None, _Lane] = {}

    def take(self, command: Command | UnreadableCommand, counted_from: float) -> Report:
        """Gives the receipt. `counted_from` is when, by `time.monotonic`, its seconds began."""
        try:
            is_new = self._journal.begin(_entry_of(command))
        except sqlite3.Error as error:
            cause = as_text(f"the edge cannot write its journal: {error}")
            return Report(id=command.id, state=State.FAILED, detail=cause)

        if not is_new:
            self._on_finished()
        elif isinstance(command, UnreadableCommand):
            self._finish(command, Outcome(State.FAILED, _UNREADABLE))
        elif self._is_local_only:
            self._finish(command, Outcome(State.FAILED, "this edge's own file says local_only"))
        else:
            self._lane_of(command).put((command, counted_from + command.seconds_left))
        return Report(id=command.id, state=State.RECEIVED)

    def show(self, assets: Collection[str]) -> None:
        if not self._is_local_only:
            self._actions.show(assets)

    def _lane_of(self, command: Command) -> _Lane:
        name = self._actions.lane_of(command.task)
        if name not in self._lanes:
            self._lanes[name] = SimpleQueue()
            threading.Thread(target=self._work, args=(self._lanes[name],), daemon=True).start()
        return self._lanes[name]

    def _work(self, lane: _Lane) -> None:
        while True:
            command, deadline = lane.get()
            self._finish(command, self._attempt(command, deadline))

    def _attempt(self, command: Command, deadline: float) -> Outcome:
        try:
            self._check_lead(command, deadline)
            if self._stop.is_set():
                raise NotDoneError("the edge was stopping")
            if time.monotonic() >= deadline:
                raise ExpiredError
            return self._actions.perform(command.task, deadline)
        except Exception as error:
            if not isinstance(error, PitlampError):
                log.exception("command %s has met a fault", command.id)
            return outcomes.of_error(error, is_write=command.task.kind == "write")

    def _check_lead(self, command: Command, deadline: float) -> None:
        """A clone that has only just started, or been cut off, does not know yet that it is one."""
        is_sure = command.task.kind != "write" or self._lead.becomes_sure_by(deadline)
        if self._lead.is_second_copy:
            raise NotDoneError(SECOND_COPY)
        if not is_sure:
            raise NotDoneError("the centre is taking no samples from this PC, which may be a clone")

    def _finish(self, command: Command | UnreadableCommand, outcome: Outcome) -> None:
        entry = _entry_of(command)
        ending = ", ".join(filter(None, [outcome.state, outcome.detail]))
        log.info("command %s by %r: %s", entry.kind, entry.actor, ending)
        try:
            self._journal.finish(command.id, outcome)
        except sqlite3.Error as error:
            log.error("the journal cannot take the outcome of command %s: %s", command.id, error)
        self._on_finished()


def _entry_of(command: Command | UnreadableCommand) -> Entry:
    if isinstance(command, UnreadableCommand):
        return Entry(command.id, False, wall_time(), "", "unreadable")
    task = command.task.model_dump(mode="json")
    return Entry(
        command.id,
        False,
        wall_time(),
        command.actor,
        command.task.kind,
        target=task.get("asset") or task.get("source", ""),
        point=task.get("point", ""),
        value=task.get("value", ""),
        reason=command.reason,
    )
