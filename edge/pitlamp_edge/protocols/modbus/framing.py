"""Decides which frame, if any, starts at a place in the stream.

Structure gives the length and the CRC confirms it. A verdict rests only on bytes that have come:
if one more could change it, NeedsMoreBytes is raised. That is why chunking cannot matter.
"""

import re
from typing import NamedTuple

from pitlamp_edge.protocols.modbus.crc import remainder
from pitlamp_edge.protocols.modbus.messages import Request, parse_request
from pitlamp_edge.protocols.modbus.pairing import Pairing
from pitlamp_edge.protocols.modbus.shapes import (
    BROADCAST,
    EXCEPTION_FLAG,
    EXCEPTION_LENGTH,
    HIGHEST_EXCEPTION_CODE,
    HIGHEST_UNIT,
    SHAPES,
    Length,
)

# What a UART makes of a driver that switches on or off: a break, or one short pulse.
_GLITCHES = bytes([0x00, 0x80, 0xC0, 0xE0, 0xF0, 0xF8, 0xFC, 0xFE, 0xFF])
_MOST_GLITCHES = 64
_MOST_STRAY_BYTES = 5

_FUNCTION_CODES = bytes([*SHAPES, *(function | EXCEPTION_FLAG for function in SHAPES)])
_FUNCTION_CODE = re.compile(b"[%s]" % re.escape(_FUNCTION_CODES))


class NeedsMoreBytes(Exception):  # noqa: N818 (a state, not an error)
    pass


class Reply(NamedTuple):
    frame: bytes
    fits: bool
    """Whether it answers the awaited request."""


def could_hide_a_request(gap: bytes, request: Request) -> bool:
    """Whether a reply after `gap` might answer a damaged request in it, rather than `request`."""
    if len(gap) > _MOST_STRAY_BYTES:
        return len(gap) > _MOST_GLITCHES or bool(gap.strip(_GLITCHES))
    # Such a request has the same unit, function and count: look for its head, or its tail.
    return request.frame[:2] in gap or request.frame[5:6] in gap[:-2].strip(_GLITCHES)


class Framer:
    """One look at `data`. If `complete`, a frame that runs past its end is no frame."""

    def __init__(self, data: bytes, pairing: Pairing, *, complete: bool) -> None:
        self._data = data
        self._pairing = pairing
        self._answered = pairing.answered
        self._complete = complete
        self.ran_short = False
        """Set when `complete` has ruled a frame out."""

    def next_candidate(self, at: int) -> int:
        """The first place from `at` on that is, or may turn out to be, before a function code."""
        found = _FUNCTION_CODE.search(self._data, at + 1)
        return found.start() - 1 if found else max(at, len(self._data) - 1)

    def frame_at(self, at: int, awaited: Request | None, gap: bytes) -> Request | Reply | None:
        """`gap` is what lies between the last frame and `at`."""
        if awaited and (reply := self._reply_to(awaited, at)):
            rival = self._request(at)
            if rival and self._outranks(rival, reply, at, awaited, gap):
                return rival
            # Of two replies in a row, the first is a late one to the request before.
            is_late = self._pairing.follows_a_lookalike and self._answer(awaited, at + len(reply))
            return Reply(reply, fits=not is_late)

        request = self._request(at)
        if request and self._is_believable(request, at, gap):
            return request

        reply = self._any_reply(at)
        if reply and not self._is_overlapped(at, len(reply)):
            return self._odd_request(at) or Reply(reply, fits=False)
        return self._odd_request(at)

    def _outranks(
        self, rival: Request, reply: bytes, at: int, awaited: Request, gap: bytes
    ) -> bool:
        """Some bytes are both the awaited reply and a new request. The reply needs no evidence."""
        end = at + len(rival.frame)
        if awaited.is_its_own_reply:
            return self._answer(rival, end).startswith(rival.exception_head)
        if rival.frame == awaited.frame or rival.frame in self._answered:
            return True
        if self._answer(rival, end, unless_by=awaited):
            return True

        # A master that leaves 00 after each request, and a unit that has never said a word.
        # A real reply would leave a glitch of its own after that.
        return (
            len(rival.frame) < len(reply)
            and awaited.frame not in self._answered
            and gap.startswith(b"\0")
            and self._starts_with(gap, end)
            and not any(self._starts_with(gap + bytes([glitch]), end) for glitch in _GLITCHES)
        )

    def _is_believable(self, request: Request, at: int, gap: bytes) -> bool:
        if request.frame in self._answered:
            return True
        unit_is_stray = request.unit == BROADCAST or request.unit > HIGHEST_UNIT
        if unit_is_stray and self._is_overlapped(at, len(request.frame)):
            return False
        after_damage = len(gap.strip(_GLITCHES)) > 1
        if after_damage and not request.is_its_own_reply and self._any_reply(at):
            return bool(self._answer(request, at + len(request.frame)))
        return True

    def _odd_request(self, at: int) -> Request | None:
        """A request outside the limits is believed once a unit answers it, if only to refuse."""
        request = self._request(at, within_limits=False)
        return request if request and self._answer(request, at + len(request.frame)) else None

    def _answer(self, request: Request, end: int, unless_by: Request | None = None) -> bytes:
        """The reply to `request` that comes next after `end`, if one does and is no request."""
        for start in range(end, end + _MOST_STRAY_BYTES + 1):
            reply, twin = self._reply_to(request, start), self._request(start)
            if twin and (not reply or twin in (request, unless_by) or twin.frame in self._answered):
                break
            if reply:
                return b"" if could_hide_a_request(self._data[end:start], request) else reply
        return b""

    def _is_overlapped(self, at: int, length: int) -> bool:
        """Whether a frame starts in this one's header or crosses its end.

        One stretch of noise in 65,536 passes the CRC, and would swallow the real frames after it.
        A frame wholly inside the data proves nothing: registers may hold anything.
        """
        end = at + length
        for start in range(at + 1, end - 1):
            request = self._request(start)
            other = request.frame if request else self._any_reply(start)
            if other and (start < at + 3 or start + len(other) >= end):
                return True
        return False

    def _request(self, at: int, *, within_limits: bool = True) -> Request | None:
        try:
            shape = SHAPES.get(self._data[at + 1])
            if shape is None or shape.within_limits(self._data, at) != within_limits:
                return None
        except IndexError:
            self._run_short()
            return None
        frame = self._checked(at, shape.request_length)
        return parse_request(frame) if frame else None

    def _reply_to(self, request: Request, at: int) -> bytes:
        if self._starts_with(request.reply_head, at):
            return self._checked(at, SHAPES[request.function].reply_length)
        if self._starts_with(request.exception_head, at):
            return self._checked(at, lambda data, at: EXCEPTION_LENGTH)
        return b""

    def _any_reply(self, at: int) -> bytes:
        return self._checked(at, _unasked_reply_length)

    def _checked(self, at: int, length_of: Length) -> bytes:
        try:
            length = length_of(self._data, at)
        except IndexError:
            length = len(self._data) + 1
        frame = self._data[at : at + length]
        if len(frame) < length:
            self._run_short()
            return b""
        return frame if remainder(frame) == 0 else b""

    def _starts_with(self, head: bytes, at: int) -> bool:
        found = self._data[at : at + len(head)]
        if len(found) < len(head) and head.startswith(found):
            self._run_short()
        return found == head

    def _run_short(self) -> None:
        if not self._complete:
            raise NeedsMoreBytes
        self.ran_short = True


def _unasked_reply_length(data: bytes, at: int) -> int:
    function = data[at + 1]
    if function in SHAPES:
        return SHAPES[function].reply_length(data, at)
    is_exception = function - EXCEPTION_FLAG in SHAPES
    return EXCEPTION_LENGTH if is_exception and 1 <= data[at + 2] <= HIGHEST_EXCEPTION_CODE else 0
