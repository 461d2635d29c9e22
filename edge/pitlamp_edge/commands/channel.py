"""Keeps a call open at the centre, which answers it as soon as there is something to do."""

import logging
import threading
import time
from random import Random
from uuid import uuid4

from pitlamp.commands import LONGEST_WAIT_SECONDS, MOST_REPORTS, Call, Offer, Poll, Report
from pitlamp.errors import PitlampError
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.commands.runner import Runner
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.lead import Lead

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.2
_LEAST_SECONDS_FOR_NOTHING = 1.0


class Channel:
    def __init__(
        self, centre: Centre, runner: Runner, lead: Lead, offer: Offer, *, only_when_told: bool
    ) -> None:
        """With `only_when_told`, it holds no call, and makes one when an acknowledgement asks."""
        self._centre = centre
        self._runner = runner
        self._lead = lead
        self._offer = offer
        self._only_when_told = only_when_told
        self._run = uuid4()
        self._is_offer_due = True
        self._receipts: list[Report] = []
        self._on_display: list[str] = []
        self._is_told = threading.Event()
        self._trouble = ""

    def acknowledged(self, has_commands: bool) -> None:
        """From the sender."""
        has_unfinished_business = self._is_offer_due or self._on_display
        if has_commands or (self._only_when_told and has_unfinished_business):
            self._is_told.set()

    def run(self, stop: threading.Event) -> None:
        """It may return long after `stop`, so nothing should wait for it."""
        backoff = Backoff(Random())
        while not stop.is_set():
            try:
                if self._is_due():
                    self._is_told.clear()
                    stop.wait(self.call())
                    backoff.reset()
                else:
                    stop.wait(_IDLE_SECONDS)
            except (OSError, PitlampError) as error:
                self._lose_contact(str(error))
                stop.wait(_IDLE_SECONDS)
                self._is_told.wait(backoff.after_failure())

    def call(self) -> float:
        """Gives the seconds to rest before the next."""
        # After trouble one call is not held, in case it was the holding that a proxy disliked.
        is_held = not (self._only_when_told or self._trouble)
        poll = Poll(
            run=self._run,
            wait_seconds=LONGEST_WAIT_SECONDS if is_held else 0,
            on_display=self._on_display,
            offer=self._offer if self._is_offer_due else None,
        )
        answer, seconds = self._centre.commands(Call(reports=self._receipts, poll=poll))

        # Whatever time the centre does not account for may have passed on the way back.
        counted_from = time.monotonic() - max(0, seconds - answer.held_seconds)
        receipts = [self._runner.take(command, counted_from) for command in answer.commands]
        self._receipts, self._trouble = receipts[:MOST_REPORTS], ""
        self._is_offer_due = answer.wants_offer
        is_news = answer.commands or answer.on_display != self._on_display
        self._show(answer.on_display)
        return 0 if is_news or not is_held else max(0, _LEAST_SECONDS_FOR_NOTHING - seconds)

    def _is_due(self) -> bool:
        if self._lead.is_second_copy:  # its call would take the first copy's commands away
            self._show([])
            return False
        is_wanted = not self._only_when_told or self._is_told.is_set() or bool(self._receipts)
        return is_wanted and self._centre.is_enrolled()

    def _show(self, assets: list[str]) -> None:
        self._on_display = assets
        self._runner.show(assets)

    def _lose_contact(self, trouble: str) -> None:
        self._show([])
        self._is_told.clear()
        if trouble != self._trouble:
            log.warning("commands cannot be fetched: %s", trouble)
        self._trouble = trouble
