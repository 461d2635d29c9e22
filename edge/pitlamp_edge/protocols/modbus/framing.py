"""Decides which frame, if any, starts at a place in the stream.

Structure gives the length and the CRC confirms it. Where the same bytes can be read in two ways,
what follows them, and what this bus has done before, settle it.
"""

from typing import NamedTuple

from pitlamp_edge.protocols.modbus.messages import Request, parse_request
from pitlamp_edge.protocols.modbus.pairing import Pairing
from pitlamp_edge.protocols.modbus.shapes import BROADCAST, EXCEPTION_FLAG, HIGHEST_UNIT, SHAPES
from pitlamp_edge.protocols.modbus.window import GLITCHES, Window

MOST_STRAY_BYTES = 5
_MOST_GLITCHES = 64

# Their frames vary beyond the shapes that we know: loopback data, and other transports.
_OPEN_ENDED_FUNCTIONS = (8, 43)


class Reply(NamedTuple):
    frame: bytes
    fits: bool
    """Whether it answers the awaited request."""


def could_hide_a_request(gap: bytes, request: Request) -> bool:
    """Whether a reply after `gap` might answer a damaged request in it, rather than `request`."""
    if len(gap) > MOST_STRAY_BYTES:
        return len(gap) > _MOST_GLITCHES or bool(gap.strip(GLITCHES))
    # Such a request has the same unit, function and count: look for its head, or its tail.
    has_tail = request.span is not None and request.frame[5:6] in gap[:-2].strip(GLITCHES)
    return request.frame[:2] in gap or has_tail


class Framer:
    def __init__(self, window: Window, pairing: Pairing) -> None:
        self._window = window
        self._pairing = pairing
        self._answered = pairing.answered

    def frame_at(self, at: int, awaited: Request | None, gap: bytes) -> Request | Reply | None:
        """`gap` is what lies between the last frame and `at`."""
        window = self._window
        if awaited and (reply := window.reply_to(awaited, at)):
            rival = window.request(at)
            if rival and self._outranks(rival, reply, at, awaited, gap):
                return rival
            # Of two replies in a row, the first is a late one to the request before.
            is_late = self._pairing.follows_a_lookalike and self._answer(awaited, at + len(reply))
            return Reply(reply, fits=not is_late)

        request = window.request(at)
        if request and self._is_believable(request, at, gap):
            return request

        reply = window.any_reply(at)
        if reply and not self._is_overlapped(at, len(reply)):
            return self._odd_request(at) or Reply(reply, fits=False)
        return self._odd_request(at) or self._unknown_request(at, gap)

    def _outranks(
        self, rival: Request, reply: bytes, at: int, awaited: Request, gap: bytes
    ) -> bool:
        """Some bytes are both the awaited reply and a new request. The reply needs no evidence."""
        end = at + len(rival.frame)
        if awaited.is_its_own_reply:
            return self._answer(rival, end).startswith(rival.exception_head)
        if rival == awaited or rival.frame in self._answered:
            return True
        if self._answer(rival, end, unless_by=awaited):
            return True

        # A master that leaves 00 after each request, and a unit that has never said a word.
        # A real reply would leave a glitch of its own after that.
        follows = self._window.starts_with
        return (
            len(rival.frame) < len(reply)
            and awaited.frame not in self._answered
            and gap.startswith(b"\0")
            and follows(gap, end)
            and not any(follows(gap + bytes([glitch]), end) for glitch in GLITCHES)
        )

    def _is_believable(self, request: Request, at: int, gap: bytes) -> bool:
        if request.frame in self._answered:
            return True
        end = at + len(request.frame)
        after_damage = len(gap.strip(GLITCHES)) > 1
        if after_damage and request.span is None:  # too short or too loose to stand alone
            return bool(self._answer(request, end) or self._window.request(end))

        unit_is_stray = request.unit == BROADCAST or request.unit > HIGHEST_UNIT
        if unit_is_stray and self._is_overlapped(at, len(request.frame)):
            return False
        if after_damage and not request.is_its_own_reply and self._window.any_reply(at):
            return bool(self._answer(request, end))
        return True

    def _odd_request(self, at: int) -> Request | None:
        """A request outside the limits is believed once a unit answers it, if only to refuse."""
        request = self._window.request(at, within_limits=False)
        return request if request and self._answer(request, at + len(request.frame)) else None

    def _unknown_request(self, at: int, gap: bytes) -> Request | None:
        """Looked for only straight after a frame: anywhere else, noise would too often pass."""
        data = self._window.data
        if len(gap) > MOST_STRAY_BYTES or len(gap.strip(GLITCHES)) > 1 or at + 1 >= len(data):
            return None
        unit, function = data[at : at + 2]
        is_unknown = function not in SHAPES or function in _OPEN_ENDED_FUNCTIONS
        if not (is_unknown and 0 < function < EXCEPTION_FLAG and 0 < unit <= HIGHEST_UNIT):
            return None
        frame = self._window.shapeless_frame(at)
        if not frame or self._is_overlapped(at, len(frame)):
            return None
        request = parse_request(frame)
        is_sure = not gap.strip(GLITCHES) or self._answer(request, at + len(frame))
        return request if is_sure else None

    def _answer(self, request: Request, end: int, unless_by: Request | None = None) -> bytes:
        """The reply to `request` that comes next after `end`, if one does and is no request."""
        window = self._window
        for start in range(end, end + MOST_STRAY_BYTES + 1):
            reply, twin = window.reply_to(request, start), window.request(start)
            if twin and (not reply or twin in (request, unless_by) or twin.frame in self._answered):
                break
            if reply:
                return b"" if could_hide_a_request(window.data[end:start], request) else reply
        return b""

    def _is_overlapped(self, at: int, length: int) -> bool:
        """Whether a frame starts in this one's header or crosses its end.

        One stretch of noise in 65,536 passes the CRC, and would swallow the real frames after it.
        A frame wholly inside the data proves nothing: registers may hold anything.
        """
        end = at + length
        for start in range(at + 1, end - 1):
            request = self._window.request(start)
            other = request.frame if request else self._window.any_reply(start)
            if other and (start < at + 3 or start + len(other) >= end):
                return True
        return False
