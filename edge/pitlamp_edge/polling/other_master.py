"""Two masters on one serial line spoil each other's traffic, and the other one runs the plant."""

from pitlamp_edge.protocols.links import Framing, Link
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.protocols.modbus.messages import Event, Transaction

_GLITCH_BYTES = 3
_REQUESTS_THAT_STOP_POLLING = 3
_MEMORY_SECONDS = 120


class OtherMaster:
    """Hears all that is not of our own making, and says when the line is ours."""

    def __init__(self, framing: Framing, listen_for: float, now: float) -> None:
        self._link = Link(framing)
        self._decoder = Decoder()
        self._listen_for = listen_for
        self._free_at = now + listen_for
        self._patient_until = now + 3 * listen_for
        self._bytes = 0
        self._requests: list[float] = []
        self.is_heard = False
        """Whether its requests have been, as against mere noise."""

    def is_line_free(self, now: float) -> bool:
        self.is_heard &= now < self._free_at
        return now >= self._free_at

    def is_noisy(self, now: float) -> bool:
        return self._patient_until < now < self._free_at

    def hear(self, data: bytes, now: float) -> None:
        if not data:
            return
        is_polling = self.is_line_free(now)
        self._bytes += len(data)
        if not is_polling and self._bytes > _GLITCH_BYTES:  # also a master at another baud rate
            self._bytes, self._free_at = 0, max(self._free_at, now + self._listen_for)

        events = self._decoder.feed([(self._link, data, None)])
        self._requests = [time for time in self._requests if time > now - _MEMORY_SECONDS]
        self._requests += [now for event in events if _is_a_read(event)]
        del self._requests[:-_REQUESTS_THAT_STOP_POLLING]
        if len(self._requests) >= (_REQUESTS_THAT_STOP_POLLING if is_polling else 1):
            self.is_heard, self._free_at = True, now + max(self._listen_for, _MEMORY_SECONDS)


def _is_a_read(event: Event) -> bool:
    return isinstance(event, Transaction) and event.request.unpack is not None
