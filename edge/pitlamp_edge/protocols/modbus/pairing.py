"""Pairs each request with its reply, and remembers what this bus has shown of its habits."""

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.modbus.messages import (
    Event,
    Request,
    Status,
    Transaction,
    UnpairedReply,
)
from pitlamp_edge.protocols.modbus.shapes import BROADCAST, EXCEPTION_FLAG

_MOST_REQUESTS_REMEMBERED = 8192
_DOUBLED_REQUESTS_THAT_MEAN_ECHO = 2
_MISSES_THAT_MEAN_SILENT = 2
_QUICKEST_RETRY: Microseconds = 400_000


class Pairing:
    def __init__(self, events: list[Event], reply_timeout: Microseconds) -> None:
        self.pending: Request | None = None
        self.answered: dict[bytes, None] = {}
        """Requests that have had a reply, oldest first. These bytes are known to be requests."""
        self.follows_a_lookalike = False
        """Whether a late reply to the request before would fit the pending one."""

        self._events = events
        self._reply_timeout = reply_timeout
        self._asked_at: Microseconds | None = None
        self._was_doubled = False
        self._doubled_in_a_row = 0
        self._slowest_reply: Microseconds = 0
        self._heard_units: set[int] = set()
        # A broadcast address counts as silent until it answers.
        self._misses = {BROADCAST: _MISSES_THAT_MEAN_SILENT}

    def is_overdue(self, now: Microseconds | None) -> bool:
        return self._waited(now) > self._reply_timeout

    def request(self, request: Request, time: Microseconds | None) -> None:
        is_copy = self.pending is not None and request.frame == self.pending.frame
        if is_copy and self._awaits_echo():
            self._was_doubled = True
            return
        unanswered = None if is_copy else self.pending
        self.follows_a_lookalike = bool(unanswered and unanswered.reply_head == request.reply_head)
        self.give_up()
        self.pending, self._asked_at, self._was_doubled = request, time, is_copy

    def reply(self, frame: bytes, time: Microseconds | None) -> None:
        """Take a frame that fits the pending request."""
        request = self.pending
        assert request is not None

        if frame == request.frame and self._is_a_repeat(request, time):
            self.request(request, time)
            return

        status = Status.EXCEPTION if frame[1] & EXCEPTION_FLAG else Status.OK
        self._events.append(Transaction(request, status, self._asked_at, frame, time))
        self._learn_from_answer(request, time)
        self.pending = None

    def unpaired_reply(self, frame: bytes, time: Microseconds | None) -> None:
        self._events.append(UnpairedReply(frame, time))

    def give_up(self) -> None:
        """No reply to the pending request can be believed any more."""
        request, self.pending = self.pending, None
        if request is None:
            return
        is_broadcast = request.unit == BROADCAST and not request.reads
        status = Status.BROADCAST if is_broadcast else Status.NO_RESPONSE
        self._events.append(Transaction(request, status, self._asked_at))
        # A unit that is alive may well ignore a request that it has never answered.
        is_a_sign = request.frame in self.answered or request.unit not in self._heard_units
        if is_a_sign and not request.is_its_own_reply:
            self._misses[request.unit] = self._misses.get(request.unit, 0) + 1

    def _is_a_repeat(self, request: Request, time: Microseconds | None) -> bool:
        """A single write's reply is a copy of it, and so are its echo and the master's retry."""
        waited = self._waited(time)
        floor = _QUICKEST_RETRY if waited % SECOND else SECOND  # some captures have whole seconds
        return (
            self._awaits_echo()
            or self._misses.get(request.unit, 0) >= _MISSES_THAT_MEAN_SILENT
            or waited > max(floor, 3 * self._slowest_reply)
        )

    def _awaits_echo(self) -> bool:
        return self._doubled_in_a_row >= _DOUBLED_REQUESTS_THAT_MEAN_ECHO and not self._was_doubled

    def _learn_from_answer(self, request: Request, time: Microseconds | None) -> None:
        self._misses[request.unit] = 0
        self._heard_units.add(request.unit)
        self._doubled_in_a_row = self._doubled_in_a_row + 1 if self._was_doubled else 0
        self._slowest_reply = max(self._slowest_reply, self._waited(time))
        self.answered[request.frame] = None
        if len(self.answered) > _MOST_REQUESTS_REMEMBERED:
            del self.answered[next(iter(self.answered))]

    def _waited(self, now: Microseconds | None) -> Microseconds:
        return 0 if now is None or self._asked_at is None else now - self._asked_at
