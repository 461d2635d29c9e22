"""Turns the bytes of an RS-485 line, in chunks of any size, into transactions."""

from collections import deque

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.modbus.framing import (
    Framer,
    NeedsMoreBytes,
    Reply,
    could_hide_a_request,
)
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Request
from pitlamp_edge.protocols.modbus.pairing import Pairing

DEFAULT_REPLY_TIMEOUT: Microseconds = 5 * SECOND

_QUIET: Microseconds = SECOND // 4
"""Longer than any pause that an adapter puts inside a frame."""

_LONGEST_NOISE = 1024
"""Endless noise is reported in pieces of this size, which bounds the buffer."""


class Sniffer:
    """Each method returns the events that have become certain, in the order of the wire."""

    def __init__(self, reply_timeout: Microseconds = DEFAULT_REPLY_TIMEOUT) -> None:
        self._events: list[Event] = []
        self._pairing = Pairing(self._events, reply_timeout)
        self._reply_timeout = reply_timeout

        self._data = b""
        self._reported = 0  # bytes before this place in _data are in events
        self._searched = 0  # no frame starts between _reported and this place
        self._dropped = 0  # how many bytes of the stream came before _data
        self._chunk_ends: deque[tuple[int, Microseconds | None]] = deque()

    def feed(self, chunk: bytes, time: Microseconds | None = None) -> list[Event]:
        if chunk:
            self._data += chunk
            self._chunk_ends.append((self._dropped + len(self._data), time))
            self._scan(complete=False)
        return self._take_events()

    def idle(self, now: Microseconds) -> list[Event]:
        """Tell a live sniffer that nothing has come, so it stops waiting for what will not."""
        last_heard = self._chunk_ends[-1][1] if self._chunk_ends else None
        silence = 0 if last_heard is None else now - last_heard
        if silence > self._reply_timeout:
            return self.finish()
        if silence >= _QUIET and not self._reply_is_under_way(now):
            self._scan(complete=True)
        return self._take_events()

    def finish(self) -> list[Event]:
        """The stream ends or breaks here: nothing before pairs with anything after."""
        self._scan(complete=True)
        self._pairing.give_up()
        self._report_noise(len(self._data))
        self._searched = self._reported
        return self._take_events()

    def _scan(self, *, complete: bool) -> None:
        framer = Framer(self._data, self._pairing, complete=complete)
        at = self._searched
        try:
            while (at := framer.next_candidate(at)) < len(self._data):
                if not framer.ran_short:
                    self._pass_over(at)
                frame = self._frame_at(framer, at)
                if frame is None:
                    at += 1
                else:
                    at = self._accept(frame, at)
                    # Whatever was cut short before this frame has now proved to be noise.
                    framer.ran_short = False
        except NeedsMoreBytes:
            pass

    def _pass_over(self, at: int) -> None:
        self._searched = at
        while at - self._reported > 2 * _LONGEST_NOISE:
            self._pairing.give_up()
            self._report_noise(self._reported + _LONGEST_NOISE)

    def _frame_at(self, framer: Framer, at: int) -> Request | Reply | None:
        gap = self._data[self._reported : at]
        return framer.frame_at(at, self._awaited(gap, at), gap)

    def _awaited(self, gap: bytes, at: int) -> Request | None:
        pending = self._pairing.pending
        if pending is None or (gap and could_hide_a_request(gap, pending)):
            return None
        return None if self._pairing.is_overdue(self._time_at(at)) else pending

    def _accept(self, found: Request | Reply, at: int) -> int:
        self._pass_over(at)
        time = self._time_at(at)
        if self._awaited(self._data[self._reported : at], at) is None:
            self._pairing.give_up()
        self._report_noise(at)

        if isinstance(found, Request):
            self._pairing.request(found, time)
        elif found.fits:
            self._pairing.reply(found.frame, time)
        else:
            self._pairing.unpaired_reply(found.frame, time)

        self._reported = self._searched = at + len(found.frame)
        return self._reported

    def _report_noise(self, end: int) -> None:
        if end > self._reported:
            noise = self._data[self._reported : end]
            self._events.append(Noise(noise, self._time_at(self._reported)))
            self._reported = end

    def _reply_is_under_way(self, now: Microseconds) -> bool:
        """A stalled reply gets its full timeout, or a frame inside its data would pass for real."""
        pending = self._pairing.pending
        if pending is None or self._pairing.is_overdue(now):
            return False
        rest = self._data[self._searched :]
        return pending.reads and rest.startswith(pending.reply_head) and len(rest) < 5 + rest[2]

    def _time_at(self, at: int) -> Microseconds | None:
        return next(time for end, time in self._chunk_ends if end > self._dropped + at)

    def _take_events(self) -> list[Event]:
        self._data = self._data[self._reported :]
        self._dropped += self._reported
        self._searched -= self._reported
        self._reported = 0
        while len(self._chunk_ends) > 1 and self._chunk_ends[0][0] <= self._dropped:
            self._chunk_ends.popleft()

        events = self._events.copy()
        self._events.clear()
        return events
