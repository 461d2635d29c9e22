"""Counts and timings of one bus, in bounded memory."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from statistics import median_low

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import BITS_A_BYTE
from pitlamp_edge.protocols.modbus.messages import (
    Event,
    Noise,
    Span,
    Status,
    Transaction,
    UnpairedReply,
)
from pitlamp_edge.protocols.modbus.window import GLITCHES

_MOST_REMEMBERED = 4096
_RECENT = 1000


@dataclass
class Spread:
    count: int = 0
    total: int = 0
    least: int = 0
    most: int = 0

    def add(self, value: int) -> None:
        self.least = min(self.least, value) if self.count else value
        self.most = max(self.most, value)
        self.count += 1
        self.total += value

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else 0.0


@dataclass
class UnitStatistics:
    requests: int = 0
    ok: int = 0
    timeouts: int = 0
    crc_errors: int = 0
    """Replies that came damaged."""
    exceptions: Counter[int] = field(default_factory=Counter)
    reply_times: Spread = field(default_factory=Spread)
    second_replies: int = 0
    """Another reply to a request that already had one."""
    overtaken: int = 0
    """Its reply came only after another request had gone out."""


class BusStatistics:
    def __init__(self) -> None:
        self.units: defaultdict[int, UnitStatistics] = defaultdict(UnitStatistics)
        self.requests = 0
        self.bytes_heard = 0
        self.noise_bytes = 0
        self.glitch_bytes = 0
        self.damaged_requests = 0
        self.hasty_requests = 0
        """Sent while a reply was due, sooner than a master would time out."""
        self.masters: set[str] = set()

        self._first: Microseconds | None = None
        self._last: Microseconds | None = None
        self._recent: deque[Transaction] = deque(maxlen=2)
        self._last_polls: dict[tuple[int, Span], tuple[int, Microseconds]] = {}
        self._cycles: deque[tuple[int, Microseconds]] = deque(maxlen=_RECENT)

    @property
    def duration(self) -> Microseconds:
        return 0 if self._first is None or self._last is None else self._last - self._first

    @property
    def cycle_requests(self) -> int:
        """How many requests usually pass before a read comes round again."""
        return median_low(requests for requests, _ in self._cycles) if self._cycles else 0

    @property
    def cycle_time(self) -> Microseconds:
        return median_low(time for _, time in self._cycles) if self._cycles else 0

    def load(self, baud: int) -> float | None:
        if not self.duration:
            return None
        return self.bytes_heard * BITS_A_BYTE * SECOND / baud / self.duration

    def count(self, event: Event) -> None:
        if event.time is not None:
            self._first = min(event.time, self._first if self._first is not None else event.time)
            self._last = max(event.time, self._last or 0)

        if isinstance(event, Transaction):
            self._transaction(event)
        elif isinstance(event, Noise):
            self.bytes_heard += len(event.data)
            self.noise_bytes += len(event.data)
            self.glitch_bytes += len(event.data) - len(event.data.strip(GLITCHES))
            if len(event.data.strip(GLITCHES)) > 1:
                self._recent.clear()  # it may hide a request, so a reply after it proves nothing
        else:
            self._unpaired(event)

    def _transaction(self, transaction: Transaction) -> None:
        request, status = transaction.request, transaction.status
        self.bytes_heard += transaction.size
        if transaction.link.master and len(self.masters) < _RECENT:
            self.masters.add(transaction.link.master.rpartition(":")[0])

        unit = self.units[request.unit]
        unit.requests += 1
        unit.ok += status is Status.OK
        unit.crc_errors += transaction.is_garbled
        unit.timeouts += status is Status.NO_RESPONSE and not transaction.is_garbled
        if transaction.exception is not None:
            unit.exceptions[transaction.exception] += 1
        if transaction.time is not None and transaction.reply_time is not None:
            unit.reply_times.add(max(0, transaction.reply_time - transaction.time))

        self._note_haste(transaction)
        self.requests += 1
        if request.unpack and request.span:
            self._note_poll(transaction, (request.unit, request.span))
        self._recent.append(transaction)

    def _unpaired(self, reply: UnpairedReply) -> None:
        self.bytes_heard += len(reply.frame)
        asked = [each for each in self._recent if each.request.may_be_answered_by(reply.frame)]
        unit = self.units[reply.frame[0]] if asked else None
        if unit and any(not each.reply for each in asked):
            unit.overtaken += 1
        elif unit:
            unit.second_replies += 1
        else:
            self.damaged_requests += 1

    def _note_haste(self, transaction: Transaction) -> None:
        before = self._recent[-1] if self._recent else None
        if before is None or before.status is not Status.NO_RESPONSE or before.link.master:
            return
        if before.time is None or transaction.time is None:
            return
        if before.request != transaction.request:
            usual_wait = self.units[before.request.unit].reply_times.mean
            self.hasty_requests += 0 < transaction.time - before.time < usual_wait

    def _note_poll(self, transaction: Transaction, poll: tuple[int, Span]) -> None:
        time = transaction.time or 0
        if last := self._last_polls.get(poll):
            self._cycles.append((self.requests - last[0], time - last[1]))
        if last or len(self._last_polls) < _MOST_REMEMBERED:
            self._last_polls[poll] = self.requests, time
