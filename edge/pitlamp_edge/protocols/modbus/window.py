"""Finds frames of a given kind at a given place. Which of them to believe is for `framing`.

An answer rests only on bytes that have come: if one more could change it, NeedsMoreBytes is raised.
That is why chunking cannot matter.
"""

import re

from pitlamp_edge.protocols.modbus.crc import remainder
from pitlamp_edge.protocols.modbus.messages import Request, parse_request
from pitlamp_edge.protocols.modbus.shapes import (
    EXCEPTION_FLAG,
    EXCEPTION_LENGTH,
    HIGHEST_EXCEPTION_CODE,
    LONGEST_FRAME,
    SHAPES,
    SHORTEST_FRAME,
    Length,
    has_shape,
)

GLITCHES = bytes([0x00, 0x80, 0xC0, 0xE0, 0xF0, 0xF8, 0xFC, 0xFE, 0xFF])
"""What a UART makes of a driver that switches on or off: a break, or one short pulse."""

_FUNCTION_CODES = bytes([*SHAPES, *(function | EXCEPTION_FLAG for function in SHAPES)])
_FUNCTION_CODE = re.compile(b"[%s]" % re.escape(_FUNCTION_CODES))
_GLITCHES_AFTER_A_FRAME = 3


class NeedsMoreBytes(Exception):  # noqa: N818 (a state, not an error)
    pass


class Window:
    """One look at `data`. If `complete`, a frame that runs past its end is no frame."""

    def __init__(self, data: bytes, *, complete: bool) -> None:
        self.data = data
        self._complete = complete
        self.ran_short = False
        """Set when `complete` has ruled a frame out."""

    def next_candidate(self, at: int) -> int:
        """The first place from `at` on that is, or may turn out to be, before a known function."""
        found = _FUNCTION_CODE.search(self.data, at + 1)
        return found.start() - 1 if found else max(at, len(self.data) - 1)

    def request(self, at: int, *, within_limits: bool = True) -> Request | None:
        try:
            shape = SHAPES.get(self.data[at + 1])
            if shape is None or shape.within_limits(self.data, at) != within_limits:
                return None
        except IndexError:
            self._run_short()
            return None
        frame = self._checked(at, shape.request_length)
        return parse_request(frame) if frame else None

    def reply_to(self, request: Request, at: int) -> bytes:
        if self.starts_with(request.reply_head, at):
            shape = SHAPES.get(request.function)
            if shape is None or not has_shape(shape.request_length, request.frame):
                return self.shapeless_frame(at)
            return self._checked(at, shape.reply_length)
        if self.starts_with(request.exception_head, at):
            return self._checked(at, lambda data, at: EXCEPTION_LENGTH)
        return b""

    def any_reply(self, at: int) -> bytes:
        return self._checked(at, _unasked_reply_length)

    def shapeless_frame(self, at: int) -> bytes:
        """A frame that only its CRC and what comes next can delimit, such as a vendor's own."""
        state = remainder(self.data[at : at + SHORTEST_FRAME - 1])
        for end in range(at + SHORTEST_FRAME, at + LONGEST_FRAME + 1):
            if end > len(self.data):
                self._run_short()
                break
            state = remainder(self.data[end - 1 : end], state)
            if state == 0 and self._is_a_boundary(end, self.data[at], self.data[at + 1]):
                return self.data[at:end]
            if self._starts_a_poll(end):
                break
        return b""

    def starts_with(self, head: bytes, at: int) -> bool:
        found = self.data[at : at + len(head)]
        if len(found) < len(head) and head.startswith(found):
            self._run_short()
        return found == head

    def _starts_a_poll(self, at: int) -> bool:
        request = self.request(at)
        return request is not None and request.span is not None

    def _is_a_boundary(self, at: int, unit: int, function: int) -> bool:
        for start in range(at, at + _GLITCHES_AFTER_A_FRAME + 1):
            if start + 1 >= len(self.data):
                self._run_short()
                return not self.data[start:].strip(GLITCHES)
            next_unit, next_function = self.data[start : start + 2]
            if (
                next_unit == unit
                or next_function & ~EXCEPTION_FLAG == function
                or self.request(start)
            ):
                return True
            if next_unit not in GLITCHES:
                break
        return False

    def _checked(self, at: int, length_of: Length) -> bytes:
        try:
            length = length_of(self.data, at)
        except IndexError:
            length = len(self.data) + 1
        frame = self.data[at : at + length]
        if len(frame) < length:
            self._run_short()
            return b""
        return frame if remainder(frame) == 0 else b""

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
