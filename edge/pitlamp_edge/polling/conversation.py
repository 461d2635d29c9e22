"""Bytes out and bytes in: which reply belongs to which request.

pymodbus wraps and checks the frames. Its clients are not used, since they take the first fitting
frame for the reply, even if that is an echo or the late answer to an earlier request.
"""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerSocket
from pymodbus.pdu import DecodePDU

from pitlamp_edge.polling.requests import read_request
from pitlamp_edge.protocols.modbus.crc import remainder
from pitlamp_edge.protocols.modbus.messages import Request, Span

_EXCEPTION_LENGTH = 5
_LONGEST_BUFFER = 4096
_MOST_OWED = 256
_GLITCH_BYTES = 2


class Conversation(ABC):
    def __init__(self) -> None:
        self._buffer = b""
        self._stray = b""

    @abstractmethod
    def ask(self, request: Request, now: float) -> bytes:
        """What to send."""

    @abstractmethod
    def hear(self, data: bytes) -> bytes | None:
        """The reply to the last request, without its checksum, once it has come."""

    def probe_for(self, request: Request, now: float) -> Request | None:
        """What must be answered first, if this request's reply could be mistaken."""
        return None

    def take_stray(self) -> bytes:
        """What has come that was neither an echo nor a reply, timely or late."""
        stray, self._stray = self._stray, b""
        return stray

    def link_broke(self) -> None:
        self._drop(len(self._buffer))

    def _drop(self, length: int) -> None:
        self._stray = (self._stray + self._buffer[:length])[-_LONGEST_BUFFER:]
        self._buffer = self._buffer[length:]


def _length_of_reply(request: Request, frame: bytes) -> int:
    """With a CRC; 0 if the frame does not begin like a reply to it."""
    if frame.startswith(request.exception_head):
        return _EXCEPTION_LENGTH
    return request.reply_length if frame.startswith(request.reply_head) else 0


def _answers(body: bytes, request: Request) -> bool:
    return _length_of_reply(request, body) == len(body) + 2


class TcpConversation(Conversation):
    """A reply names its transaction."""

    def __init__(self) -> None:
        super().__init__()
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._number = 0
        self._request: Request | None = None

    def ask(self, request: Request, now: float) -> bytes:
        self._request, self._number = request, self._framer.next_transaction_id(self._number)
        return self._framer.encode(request.frame[1:-2], request.unit, self._number)

    def hear(self, data: bytes) -> bytes | None:
        self._buffer += data
        while self._buffer:
            if any(self._buffer[2:5]):  # no header: another protocol, or too long a frame
                self._drop(len(self._buffer))
                return None
            used, _, number, message = self._framer.decode(self._buffer)
            if not used:
                return None
            self._buffer = self._buffer[used:]
            # The number is enough. Some servers put 0 or 255 in place of the unit.
            body = bytes([self._request.unit]) + message if self._request else b""
            if self._request and number == self._number and _answers(body, self._request):
                self._request = None
                return body
        return None


class _Owed(NamedTuple):
    request: Request
    asked_at: float


class SerialConversation(Conversation):
    """A reply says only its unit, function and length, but a unit answers in order.

    So a frame goes to the oldest unanswered request that it fits, and rules out those before.
    """

    def __init__(self, *, is_ascii: bool, latest_reply: float) -> None:
        super().__init__()
        self._ascii = FramerAscii(DecodePDU(is_server=False)) if is_ascii else None
        self._latest_reply = latest_reply
        self._owed: defaultdict[int, deque[_Owed]] = defaultdict(lambda: deque(maxlen=_MOST_OWED))
        self._current: _Owed | None = None
        self._echoes: bool | None = None
        self._possible_echo = b""

    def probe_for(self, request: Request, now: float) -> Request | None:
        owed = self._owed[request.unit]
        while owed and owed[0].asked_at < now - self._latest_reply:
            owed.popleft()
        is_like_an_echo = request.is_its_own_reply and self._echoes is None
        if not (is_like_an_echo or any(e.request.reply_head == request.reply_head for e in owed)):
            return None

        # A read of another length. Even an exception will do for its answer.
        assert request.span
        table, address, size = request.span
        least = 8 if table.holds_bits else 1
        other = 1 if size > least or request.written else least + 1
        return read_request(request.unit, Span(table, min(address, 0x10000 - other), other))

    def ask(self, request: Request, now: float) -> bytes:
        self._drop(len(self._buffer))
        self._current = _Owed(request, now)
        self._owed[request.unit].append(self._current)
        frame = request.frame
        sent = self._ascii.encode(frame[1:-2], request.unit, 0) if self._ascii else frame
        self._possible_echo = b"" if request.is_its_own_reply and not self._echoes else sent
        return sent

    def hear(self, data: bytes) -> bytes | None:
        self._buffer += data
        self._drop(max(0, len(self._buffer) - _LONGEST_BUFFER))
        if self._may_be_amid_the_echo():
            return None
        while body := self._next_ascii_frame() if self._ascii else self._next_rtu_frame():
            answered = self._settle(body)
            if answered and answered is self._current:
                if self._possible_echo and not answered.request.is_its_own_reply:
                    self._echoes = False
                self._current, self._possible_echo = None, b""
                return body
        return None

    def link_broke(self) -> None:
        super().link_broke()
        self._echoes = None  # it may come back with another adapter

    def _may_be_amid_the_echo(self) -> bool:
        """Takes it out of the buffer once it is whole."""
        echo = self._possible_echo
        if not echo:
            return False
        if (at := self._buffer.find(echo, 0, len(echo) + _GLITCH_BYTES)) >= 0 or (
            self._echoes and (at := self._buffer.find(echo)) >= 0
        ):
            self._buffer = self._buffer[:at] + self._buffer[at + len(echo) :]
            self._echoes, self._possible_echo = True, b""
            return False
        tails = (self._buffer[at:] for at in range(_GLITCH_BYTES + 1))
        return self._echoes is not False and any(tail and echo.startswith(tail) for tail in tails)

    def _settle(self, body: bytes) -> _Owed | None:
        owed = self._owed[body[0]]
        answered = next((each for each in owed if _answers(body, each.request)), None)
        while answered and owed.popleft() is not answered:
            pass
        return answered

    def _next_rtu_frame(self) -> bytes:
        buffer = self._buffer
        for at, unit in enumerate(buffer):
            for owed in self._owed.get(unit, ()):
                length = _length_of_reply(owed.request, buffer[at:])
                if at + length > len(buffer):
                    return b""  # what lies inside a reply is data, whatever it looks like
                if length and not remainder(buffer[at : at + length]):
                    self._drop(at)
                    self._buffer = self._buffer[length:]
                    return buffer[at : at + length - 2]
        return b""

    def _next_ascii_frame(self) -> bytes:
        assert self._ascii
        used, unit, _, message = self._ascii.decode(self._buffer)
        body = bytes([unit]) + message if message else b""
        if any(_answers(body, each.request) for each in self._owed.get(unit, ())):
            self._buffer = self._buffer[used:]
        else:
            self._drop(used)
        return body
