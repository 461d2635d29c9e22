"""Modbus/TCP: cuts each direction's bytes at the MBAP headers, and pairs by transaction id."""

import struct
from collections import deque
from dataclasses import dataclass, field

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import Chunks, Framing, Link
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import (
    Event,
    Noise,
    Request,
    Status,
    Transaction,
    UnpairedReply,
    parse_request,
)
from pitlamp_edge.protocols.modbus.pairing import QUICKEST_RETRY
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG, SHAPES

HEADER_LENGTH = 6

_HEADER = struct.Struct(">HHH").unpack_from
_REPLY_TIMEOUT: Microseconds = 60 * SECOND
_MOST_WAITING = 10_000
_MOST_RIVALS = 32
_MOST_CONNECTIONS = 20_000
_OK = Status.OK


def starts_with_header(data: bytes) -> bool:
    return (
        len(data) >= HEADER_LENGTH
        and data[2:5] == b"\0\0\0"
        and 2 <= data[5] <= 254
        and data[7:8] != b"\0"
    )


@dataclass(slots=True)
class _Exchange:
    request: Request
    time: Microseconds | None
    link: Link
    waiting_in: dict[int, "_Exchange"]
    transaction_id: int
    outcome: Transaction | None = None
    rivals: tuple[Request, ...] = ()
    """Requests just before it, with the same id, whose replies may yet come."""
    has_yielded: bool = False
    """It has left a reply to a rival. If that was its own, the next request must not pay too."""

    def give_up(self) -> Transaction:
        del self.waiting_in[self.transaction_id]
        self.outcome = Transaction(self.request, Status.NO_RESPONSE, self.time, link=self.link)
        return self.outcome


@dataclass(slots=True)
class _Direction:
    carries_requests: bool
    waiting: dict[int, _Exchange] = field(default_factory=dict)
    """Shared with the connection's other direction."""
    rest: bytes = b""
    last_id: int = 0
    repeats_ids: bool = False
    is_in_step: bool = False
    """Whether `rest` is known to start with a header."""


class TcpSniffer:
    """For all connections together, so that transactions come in the order of their requests."""

    def __init__(self) -> None:
        self._directions: dict[Link, _Direction] = {}
        self._in_order: deque[_Exchange] = deque()
        self._events: list[Event] = []

    def feed(self, chunks: Chunks) -> list[Event]:
        for link, chunk, time in chunks:
            direction = self._directions.get(link) or self._connect(link)
            if not chunk:
                self._break(direction, time)
                continue

            data, at, noise_start = direction.rest + chunk, 0, 0
            while len(data) - at >= HEADER_LENGTH + 2:
                transaction_id, protocol, length = _HEADER(data, at)
                if protocol or not 2 <= length <= 254 or not data[at + 7]:
                    at, direction.is_in_step = at + 1, False
                    continue
                end = at + HEADER_LENGTH + length
                is_alone = at == 0 and end == len(data)
                if not (
                    direction.is_in_step
                    or is_alone
                    or _is_plausible(data[at + HEADER_LENGTH : end], length, direction)
                ):
                    at += 1
                    continue
                if end > len(data):
                    break
                if at > noise_start:
                    self._events.append(Noise(data[noise_start:at], time))
                take = self._request if direction.carries_requests else self._reply
                direction.repeats_ids = transaction_id == direction.last_id
                direction.last_id, direction.is_in_step = transaction_id, True
                take(direction.waiting, transaction_id, data[at + HEADER_LENGTH : end], time, link)
                at = noise_start = end
            if at > noise_start:
                self._events.append(Noise(data[noise_start:at], time))
            direction.rest = data[at:]
        return self._settled(chunks[-1][2] if chunks else None)

    def finish(self) -> list[Event]:
        for direction in self._directions.values():
            self._break(direction, None)
        events = self._settled(None)
        while self._in_order:
            exchange = self._in_order.popleft()
            events.append(exchange.outcome or exchange.give_up())
        return events

    def _request(
        self,
        waiting: dict[int, _Exchange],
        transaction_id: int,
        body: bytes,
        time: Microseconds | None,
        link: Link,
    ) -> None:
        exchange = _Exchange(parse_request(with_crc(body)), time, link, waiting, transaction_id)
        if earlier := waiting.get(transaction_id):
            earlier.give_up()
            is_recent = (time or 0) - (earlier.time or 0) < QUICKEST_RETRY
            if is_recent and earlier.request != exchange.request and not earlier.has_yielded:
                exchange.rivals = (*earlier.rivals[-_MOST_RIVALS:], earlier.request)
        waiting[transaction_id] = exchange
        self._in_order.append(exchange)

    def _reply(
        self,
        waiting: dict[int, _Exchange],
        transaction_id: int,
        body: bytes,
        time: Microseconds | None,
        link: Link,
    ) -> None:
        exchange = waiting.get(transaction_id)
        status = exchange and _status_of(body, exchange.request)
        if exchange and exchange.rivals:
            rival = exchange.rivals[0]
            if body[0] == rival.unit and _status_of(body, rival):
                exchange.rivals, exchange.has_yielded, status = exchange.rivals[1:], True, None

        if exchange and status:
            del waiting[transaction_id]
            exchange.outcome = Transaction(
                exchange.request, status, exchange.time, body, time, exchange.link
            )
        else:
            self._events.append(UnpairedReply(with_crc(body), time, link))

    def _break(self, direction: _Direction, time: Microseconds | None) -> None:
        direction.is_in_step = False
        for exchange in direction.waiting.values():
            exchange.rivals = ()
        if direction.rest:
            self._events.append(Noise(direction.rest, time))
            direction.rest = b""
        # Some masters give every request the same id, so a missed one's reply could fit another.
        if direction.repeats_ids and direction.carries_requests:
            for exchange in list(direction.waiting.values()):
                exchange.give_up()

    def _settled(self, now: Microseconds | None) -> list[Event]:
        events, self._events = self._events, []
        in_order = self._in_order
        while in_order:
            oldest = in_order[0]
            if oldest.outcome is None:
                is_overdue = now and oldest.time and now - oldest.time > _REPLY_TIMEOUT
                if not is_overdue and len(in_order) <= _MOST_WAITING:
                    break
            events.append(oldest.outcome or oldest.give_up())
            in_order.popleft()
        return events

    def _connect(self, link: Link) -> _Direction:
        while len(self._directions) >= 2 * _MOST_CONNECTIONS:
            for _ in range(2):
                del self._directions[next(iter(self._directions))]
        requests = _Direction(carries_requests=True)
        replies = _Direction(carries_requests=False, waiting=requests.waiting)
        self._directions[link._replace(framing=Framing.TCP_REQUESTS)] = requests
        self._directions[link._replace(framing=Framing.TCP_REPLIES)] = replies
        return self._directions[link]


def _is_plausible(body: bytes, length: int, direction: _Direction) -> bool:
    """Register values can look like a header, but seldom go on with a frame of just that length."""
    if body[1] & EXCEPTION_FLAG:
        return length == 3
    shape = SHAPES.get(body[1])
    if shape is None:
        return False
    length_of = shape.request_length if direction.carries_requests else shape.reply_length
    try:
        return length_of(body, 0) == length + 2
    except IndexError:
        return True


def _status_of(reply: bytes, request: Request) -> Status | None:
    """None if it does not fit. The unit is left out: some servers answer with their own."""
    if reply[1] == request.function | EXCEPTION_FLAG:
        return Status.EXCEPTION if len(reply) == 3 else None
    if not request.reply_length:
        return _OK if reply[1] == request.function else None
    fits = len(reply) + 2 == request.reply_length and reply.startswith(request.reply_head[1:], 1)
    return _OK if fits and (request.is_regular or request.unpack is None) else None
