"""Pairs each request with its reply, and remembers what this bus has shown of its habits."""

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import Link
from pitlamp_edge.protocols.modbus.messages import (
    Event,
    Request,
    Status,
    Transaction,
    UnpairedReply,
    unanswered,
)
from pitlamp_edge.protocols.modbus.shapes import BROADCAST, EXCEPTION_FLAG

_MOST_REQUESTS_REMEMBERED = 8192
_DOUBLED_REQUESTS_THAT_MEAN_ECHO = 2
_MISSES_THAT_MEAN_SILENT = 2
QUICKEST_RETRY: Microseconds = 400_000
_PROMPT_REPLY: Microseconds = 50_000
_OK = Status.OK  # looking a member up costs as much as a CRC


class Pairing:
    def __init__(self, events: list[Event], link: Link, reply_timeout: Microseconds) -> None:
        self.pending: Request | None = None
        self.answered: dict[bytes, Request] = {}
        """Requests that have had a reply, oldest first. These bytes are known to be requests."""
        self.follows_a_lookalike = False
        """Whether a late reply to the request before would fit the pending one."""
        self._slowest_reply: Microseconds = 0
        # A broadcast address counts as silent until it answers.
        self._misses = {BROADCAST: _MISSES_THAT_MEAN_SILENT}

        self._events = events
        self._link = link
        self._reply_timeout = reply_timeout
        self._asked_at: Microseconds | None = None
        self._overtaken: Request | None = None
        self._was_doubled = False
        self._is_garbled = False
        self._doubled_in_a_row = 0
        self._heard_units: set[int] = set()

    @property
    def is_at_rest(self) -> bool:
        """Nothing that has gone before bears on the next request."""
        return self.pending is None and not self._doubled_in_a_row

    def is_overdue(self, now: Microseconds | None) -> bool:
        """A clock that steps back hides a gap too."""
        return abs(self._waited(now)) > self._reply_timeout

    def request(self, request: Request, time: Microseconds | None) -> None:
        is_copy = request == self.pending
        may_be_an_echo = is_copy and self._waited(time) < QUICKEST_RETRY
        if may_be_an_echo and self._awaits_echo():
            self._was_doubled = True
            return
        before = None if is_copy else self.pending
        self.follows_a_lookalike = bool(before and before.reply_head == request.reply_head)
        self.give_up()
        self._overtaken = before
        self.pending, self._asked_at = request, time
        self._was_doubled, self._is_garbled = may_be_an_echo, False

    def reply(self, frame: bytes, time: Microseconds | None) -> None:
        """Take a frame that fits the pending request."""
        request = self.pending
        assert request is not None

        if frame == request.frame and self._is_a_repeat(request, time):
            self.request(request, time)
            return

        status = Status.EXCEPTION if frame[1] & EXCEPTION_FLAG else Status.OK
        self._events.append(
            Transaction(request, status, self._asked_at, frame[:-2], time, self._link)
        )
        self._learn_from_answer(request, self._waited(time))
        self._doubled_in_a_row = self._doubled_in_a_row + 1 if self._was_doubled else 0
        self.pending = None

    def exchange(
        self,
        request: Request,
        time: Microseconds | None,
        reply: bytes,
        reply_time: Microseconds | None,
    ) -> bool:
        """Take a request and its good reply at once, while at rest. False if it is overdue."""
        waited = 0 if time is None or reply_time is None else reply_time - time
        if abs(waited) > self._reply_timeout:
            return False
        self._events.append(Transaction(request, _OK, time, reply, reply_time, self._link))
        self._learn_from_answer(request, waited)
        return True

    def unpaired_reply(self, frame: bytes, time: Microseconds | None) -> None:
        """Unless it is late for the request before, it shows that a request was missed."""
        self._events.append(UnpairedReply(frame, time, self._link))
        if not (self._overtaken and self._overtaken.may_be_answered_by(frame)):
            self.give_up()

    def is_part_of_a_lookalike(self, gap: bytes) -> bool:
        """Whether `gap` could be left of a known request whose reply would fit the pending one."""
        if self.pending is None or len(gap) <= 1:
            return False
        head = self.pending.reply_head
        return any(gap in each.frame and each.reply_head == head for each in self.answered.values())

    def damage(self, wreck: bytes) -> None:
        """Take bytes that are no frame. They may be what is left of the awaited reply."""
        if request := self.pending:
            has_its_head = len(wreck) >= 3 and request.unit in wreck[:2]
            has_its_size = len(wreck) == request.reply_length != len(request.frame)
            self._is_garbled |= has_its_head or has_its_size

    def give_up(self) -> None:
        """No reply to the pending request can be believed any more."""
        request, self.pending = self.pending, None
        if request is None:
            return
        silence = Transaction(request, unanswered(request), self._asked_at, link=self._link)
        self._events.append(silence._replace(is_garbled=True) if self._is_garbled else silence)
        # A unit that is alive may well ignore a request that it has never answered.
        is_a_sign = request.frame in self.answered or request.unit not in self._heard_units
        if is_a_sign and not request.is_its_own_reply and not self._is_garbled:
            self._misses[request.unit] = self._misses.get(request.unit, 0) + 1

    def _is_a_repeat(self, request: Request, time: Microseconds | None) -> bool:
        """A single write's reply is a copy of it, and so are its echo and the master's retry."""
        waited = self._waited(time)
        floor = QUICKEST_RETRY if waited % SECOND else SECOND  # some captures have whole seconds
        is_prompt = 0 < waited <= _PROMPT_REPLY
        is_silent = self._misses.get(request.unit, 0) >= _MISSES_THAT_MEAN_SILENT
        return (
            not request.is_its_own_reply
            or self._awaits_echo()
            or (is_silent and not (is_prompt and request.unit))
            or waited > max(floor, 3 * self._slowest_reply)
        )

    def _awaits_echo(self) -> bool:
        return self._doubled_in_a_row >= _DOUBLED_REQUESTS_THAT_MEAN_ECHO and not self._was_doubled

    def _learn_from_answer(self, request: Request, waited: Microseconds) -> None:
        self._misses[request.unit] = 0
        self._heard_units.add(request.unit)
        if waited > self._slowest_reply:
            self._slowest_reply = waited
        self.answered[request.frame] = request
        if len(self.answered) > _MOST_REQUESTS_REMEMBERED:
            del self.answered[next(iter(self.answered))]

    def _waited(self, now: Microseconds | None) -> Microseconds:
        return 0 if now is None or self._asked_at is None else now - self._asked_at
