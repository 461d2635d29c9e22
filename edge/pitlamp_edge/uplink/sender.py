"""Sends one uplink's batches, one at a time and in order, until each is acknowledged."""

import logging
import time
from collections.abc import Callable

from pitlamp import batch
from pitlamp.sync import NO_MARK, Acknowledgement, BatchRefusal, Position, mark_of
from pitlamp_edge.clock import monotonic_time, read_clocks
from pitlamp_edge.spool.courier import Courier
from pitlamp_edge.spool.outbox import Outbox, Sealed
from pitlamp_edge.spool.writer import HEARTBEAT_SECONDS
from pitlamp_edge.steering import DATE_LAG
from pitlamp_edge.uplink.centre import Centre, OutOfStepError, RefusedError, UplinkError
from pitlamp_edge.uplink.lead import SECOND_COPY, Lead
from pitlamp_edge.uplink.pacing import Pacing
from pitlamp_edge.uplink.sent_marks import SentMarks
from pitlamp_edge.uplink.status import StatusGauge

log = logging.getLogger(__name__)

_LONGEST_REST_SECONDS = 30


class Sender(Courier):
    def __init__(
        self,
        name: str,
        outbox: Outbox,
        centre: Centre,
        on_acknowledged: Callable[[Acknowledgement], None] | None = None,
        gauge: StatusGauge | None = None,
        pacing: Pacing | None = None,
        sent: SentMarks | None = None,
    ) -> None:
        super().__init__(name)
        self.lead = Lead(pacing.reports_every if pacing else HEARTBEAT_SECONDS)
        self._gauge = gauge
        self._on_acknowledged = on_acknowledged
        self._outbox = outbox
        self._centre = centre
        self._pacing = pacing
        self._sent = sent
        self._due_until = 0
        self._centre_is_behind = False

    def send_next(self) -> bool:
        sealed = self._outbox.next_batch() if self._is_due() else None
        if sealed is None:
            return False
        try:
            self._send(sealed)
        except OutOfStepError as refusal:
            self._get_in_step(refusal.position)
        except RefusedError as refusal:
            self._deal_with(refusal, sealed)
        return True

    def _send(self, sealed: Sealed) -> None:
        began = time.monotonic()
        status = self._gauge.read(sealed) if self._gauge else None
        if self._pacing and not self.lead.is_second_copy:
            backlog = (status and status.backlog) or 0
            if self._centre_is_behind or backlog >= self._pacing.batch_samples:
                self._send_current_values(self._pacing)

        after, left_at = self._outbox.last_mark(), monotonic_time()
        if self._sent:
            self._sent.note(after, mark_of(sealed.payload))
        answer = self._centre.send(sealed.payload, status, after)

        self.lead.confirm(left_at)
        self._outbox.acknowledged(sealed)
        self._centre_is_behind = answer.is_behind
        self._rest_until = began + min(answer.wait_seconds, _LONGEST_REST_SECONDS)
        if self._on_acknowledged:
            self._on_acknowledged(answer)

    def _is_due(self) -> bool:
        if self._pacing is None or self._is_last_look or self._pacing.is_time_for_batches():
            self._due_until = self._outbox.newest_record()
            return True
        return not self._outbox.is_past(self._due_until)

    def _send_current_values(self, pacing: Pacing) -> None:
        if pacing.is_time_for_current_values() and (news := pacing.current_values.news()):
            try:
                self._centre.send_current(batch.encode_alone(*news, self._outbox.started()))
            except RefusedError as refusal:  # which must not hold up the backlog itself
                log.info("%s: current values were refused: %s", self._name, refusal)
            pacing.current_values_went(news[0])

    def _get_in_step(self, centre: Position) -> None:
        forgotten = self._outbox.go_back_to(centre)
        must_wait = not forgotten and self._hears_another_copy(centre)
        self.lead.lose(to_another_copy=must_wait)
        if must_wait:
            raise UplinkError(SECOND_COPY)
        if forgotten:
            log.warning("%s has forgotten batches, so %d will go again", self._name, forgotten)
            return
        log.warning("%s: this spool was restored or copied; starting a new epoch", self._name)
        # The other copy's clock may have been ahead, but it cannot have seen the future.
        centre.reach = min(centre.reach, self._centre.time() + DATE_LAG)
        self._outbox.take_over(centre, read_clocks())

    def _hears_another_copy(self, centre: Position) -> bool:
        is_our_own = self._sent is not None and centre.mark in self._sent.of_the_last_run
        return centre.is_live and not is_our_own and self._outbox.last_mark() != NO_MARK

    def _deal_with(self, refusal: RefusedError, sealed: Sealed) -> None:
        if refusal.code == BatchRefusal.SEQUENCE_REUSED:
            log.warning("%s: this spool was restored or copied; starting a new epoch", self._name)
            self._outbox.renumber(sealed)
        elif refusal.code in (BatchRefusal.MALFORMED, BatchRefusal.OVERSIZED):
            log.error("%s: a batch was refused, and is kept in the spool: %s", self._name, refusal)
            self._outbox.refused(sealed, str(refusal))
        else:
            raise refusal
