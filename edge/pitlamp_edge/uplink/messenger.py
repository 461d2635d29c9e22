"""Carries the calls of the site's own portal to the centre, and the answers back."""

import logging
import math
import threading
import time
from typing import NamedTuple

from pitlamp import onsite
from pitlamp.errors import PitlampError
from pitlamp.onsite import Message, Outgoing
from pitlamp.orders import Received
from pitlamp_edge.uplink.centre import Centre, RefusedError

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1
_NOTHING = Message({})


class _Pace(NamedTuple):
    """Seconds between calls."""

    with_news: float
    without: float


_USUAL, _THRIFTY = _Pace(2, 30), _Pace(60, 600)


class Messenger:
    """It borrows the senders' connections, as a TLS handshake costs more than an hour's calls."""

    def __init__(self, centre: Centre, portal: Centre, *, is_thrifty: bool) -> None:
        self._centre, self._portal = centre, portal
        self._pace = _THRIFTY if is_thrifty else _USUAL
        self._called_at = -math.inf
        self._has_failed = self._was_refused = False

    def run(self, stop: threading.Event) -> None:
        trouble = ""
        while not stop.wait(_LOOK_SECONDS):
            if not (self._centre.is_enrolled() and self._portal.is_enrolled()):
                continue
            try:
                self.carry_if_due(time.monotonic())
            except (OSError, PitlampError) as error:
                if str(error) != trouble:
                    log.warning("the portal's call to the centre must wait: %s", error)
                trouble = str(error)
            else:
                trouble = trouble if self._has_failed else ""

    def carry_if_due(self, now: float) -> None:
        waited = now - self._called_at
        if waited < self._pace.with_news:
            return
        outgoing = self._portal.carry(onsite.CALL_PATH, _NOTHING, Outgoing)
        if waited < self._pace.without and (self._has_failed or not outgoing.has_news):
            return

        self._called_at, self._has_failed = now, True
        self._portal.carry(onsite.ANSWER_PATH, self._ask_centre(outgoing.call), Received)
        self._has_failed = False

    def centre_is_back(self) -> None:
        """Its sender has delivered a batch, so a call that failed is worth trying soon."""
        self._has_failed = self._was_refused

    def _ask_centre(self, call: Message) -> Message:
        was_refused, self._was_refused = self._was_refused, False
        try:
            return self._centre.carry(onsite.EXCHANGE_PATH, call, Message)
        except RefusedError as refusal:
            self._was_refused = True
            # Once may be a clock that was wrong; the refusal itself corrects for that.
            if was_refused and refusal.code == "invalid_client":
                self._portal.carry(onsite.SHUT_OUT_PATH, _NOTHING, Received)
            raise
