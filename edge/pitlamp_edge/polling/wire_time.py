"""How long frames take on a line."""

from typing import NamedTuple

from pitlamp_edge.protocols.modbus.messages import Request

_READ_REQUEST, _EMPTY_REPLY = 8, 5
_SHORTEST_SILENCE = 0.00175


class WireTime(NamedTuple):
    byte: float
    """Seconds for a character; 0 on a network."""
    repeaters: int = 0
    turnaround: float = 0
    """From the end of a request to the start of its reply, beyond the silence."""
    is_ascii: bool = False

    @property
    def silence(self) -> float:
        """Between two frames."""
        return max(3.5 * self.byte, _SHORTEST_SILENCE) if self.byte else 0

    def of_frame(self, rtu_length: int) -> float:
        """With the silence after it. A repeater sends both again."""
        characters = 2 * rtu_length + 1 if self.is_ascii else rtu_length
        return (characters * self.byte + self.silence) * (1 + self.repeaters)

    def of_transaction(self, request: Request) -> float:
        frames = self.of_frame(len(request.frame)) + self.of_frame(request.reply_length)
        return frames + self.turnaround

    @property
    def request_overhead(self) -> float:
        """How many more bytes in a reply cost as much as one more read."""
        if not self.byte:
            return 1000  # more than any reply holds
        empty_read = self.of_frame(_READ_REQUEST) + self.of_frame(_EMPTY_REPLY) + self.turnaround
        return empty_read / (self.of_frame(1) - self.of_frame(0))
