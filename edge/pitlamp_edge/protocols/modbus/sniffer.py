"""Turns the bytes of an RS-485 line, in chunks of any size, into transactions."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, islice

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import SERIAL_LINE, Link
from pitlamp_edge.protocols.modbus.crc import remainder
from pitlamp_edge.protocols.modbus.framing import (
    MOST_STRAY_BYTES,
    Framer,
    Reply,
    could_hide_a_request,
)
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Request, parse_request
from pitlamp_edge.protocols.modbus.pairing import Pairing
from pitlamp_edge.protocols.modbus.shapes import HIGHEST_UNIT
from pitlamp_edge.protocols.modbus.window import GLITCHES, NeedsMoreBytes, Window

DEFAULT_REPLY_TIMEOUT: Microseconds = 5 * SECOND

_QUIET: Microseconds = SECOND // 4
"""Longer than any pause that an adapter puts inside a frame."""

_LONGEST_NOISE = 1024
"""Endless noise is reported in pieces of this size, which bounds the buffer."""


class Sniffer:
    """Each method returns the events that have become certain, in the order of the wire."""

    def __init__(
        self, reply_timeout: Microseconds = DEFAULT_REPLY_TIMEOUT, link: Link = SERIAL_LINE
    ) -> None:
        self._events: list[Event] = []
        self._pairing = Pairing(self._events, link, reply_timeout)
        self._reply_timeout = reply_timeout

        self._data = b""
        self._reported = 0  # bytes before this place in _data are in events
        self._searched = 0  # no frame starts between _reported and this place
        self._dropped = 0  # how many bytes of the stream came before _data
        self._chunk_ends: list[int] = []
        self._chunk_times: list[Microseconds | None] = []

    def feed(self, chunk: bytes, time: Microseconds | None = None) -> list[Event]:
        return self.feed_many([chunk], [time])

    def feed_many(
        self, chunks: Sequence[bytes], times: Sequence[Microseconds | None]
    ) -> list[Event]:
        start = self._dropped + len(self._data)
        self._chunk_ends += islice(accumulate(map(len, chunks), initial=start), 1, None)
        self._chunk_times += times
        self._data += b"".join(chunks)
        self._scan(complete=False)
        return self._take_events()

    def idle(self, now: Microseconds) -> list[Event]:
        """Tell a live sniffer that nothing has come, so it stops waiting for what will not."""
        last_heard = self._chunk_times[-1] if self._chunk_times else None
        silence = 0 if last_heard is None else now - last_heard
        if silence > self._reply_timeout:
            return self.finish()
        if silence >= _QUIET and not self._reply_is_under_way(now):
            self._scan(complete=True)
        return self._take_events()

    def finish(self) -> list[Event]:
        """The stream ends or breaks here: nothing before pairs with anything after."""
        self._scan(complete=True)
        self._pairing.damage(self._data[self._reported :])
        self._pairing.give_up()
        self._report_noise(len(self._data))
        self._searched = self._reported
        return self._take_events()

    def _scan(self, *, complete: bool) -> None:
        window = Window(self._data, complete=complete)
        framer = Framer(window, self._pairing)
        at = self._searched
        try:
            while at < len(self._data):
                if at == self._reported and self._pairing.is_at_rest:
                    at = self._reported = self._searched = self._plain_exchanges(at)
                elif at - self._reported > MOST_STRAY_BYTES:
                    at = window.next_candidate(at)
                if at == len(self._data):
                    break
                if not window.ran_short:
                    self._pass_over(at)

                gap = self._data[self._reported : at]
                frame = framer.frame_at(at, self._awaited(gap, at), gap)
                if frame is None:
                    at += 1
                else:
                    at = self._accept(frame, at)
                    # Whatever was cut short before this frame has now proved to be noise.
                    window.ran_short = False
        except NeedsMoreBytes:
            pass

    def _plain_exchanges(self, at: int) -> int:
        """A short cut through requests that are followed at once by a reply beyond doubt.

        On a healthy bus that is nearly everything. The framer would decide the same, far slower.
        """
        data, exchange = self._data, self._pairing.exchange
        ends, times, dropped = self._chunk_ends, self._chunk_times, self._dropped
        last_start = len(data) - 16
        while at <= last_start and 0 < data[at] <= HIGHEST_UNIT:
            function = data[at + 1]
            if 1 <= function <= 4:
                middle = at + 8
                reply_may_be_a_request = not remainder(data[middle : middle + 8])
            elif function in (15, 16) and (middle := at + 9 + data[at + 6]) <= last_start + 8:
                reply_may_be_a_request = data[middle + 6] == data[at + 6]
            else:
                break
            frame = data[at:middle]
            if reply_may_be_a_request or remainder(frame):
                break

            request = parse_request(frame)
            end = middle + request.reply_length
            reply = data[middle:end]
            if remainder(reply) or end > len(data) or not reply.startswith(request.reply_head):
                break
            time = times[bisect_right(ends, dropped + at)]
            reply_time = times[bisect_right(ends, dropped + middle)]
            if not (request.is_regular and exchange(request, time, reply[:-2], reply_time)):
                break
            at = end
        return at

    def _pass_over(self, at: int) -> None:
        self._searched = at
        while at - self._reported > 2 * _LONGEST_NOISE:
            self._pairing.damage(self._data[self._reported : at])
            self._pairing.give_up()
            self._report_noise(self._reported + _LONGEST_NOISE)

    def _awaited(self, gap: bytes, at: int) -> Request | None:
        pending = self._pairing.pending
        if pending is None or (gap and could_hide_a_request(gap, pending)):
            return None
        if len(gap) > 1 and self._pairing.is_part_of_a_lookalike(gap.strip(GLITCHES)):
            return None
        return None if self._pairing.is_overdue(self._time_at(at)) else pending

    def _accept(self, found: Request | Reply, at: int) -> int:
        self._pass_over(at)
        time, gap = self._time_at(at), self._data[self._reported : at]
        self._pairing.damage(gap)
        if self._awaited(gap, at) is None:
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
        if pending is None or pending.unpack is None or self._pairing.is_overdue(now):
            return False
        rest = self._data[self._searched :]
        return rest.startswith(pending.reply_head) and len(rest) < pending.reply_length

    def _time_at(self, at: int) -> Microseconds | None:
        return self._chunk_times[bisect_right(self._chunk_ends, self._dropped + at)]

    def _take_events(self) -> list[Event]:
        self._data = self._data[self._reported :]
        self._dropped += self._reported
        self._searched -= self._reported
        self._reported = 0

        # The last chunk's time stays, for `idle`.
        used_up = min(bisect_right(self._chunk_ends, self._dropped), len(self._chunk_ends) - 1)
        del self._chunk_ends[:used_up], self._chunk_times[:used_up]

        events = self._events.copy()
        self._events.clear()
        return events
