"""Modbus ASCII, put into RTU's terms so that one sniffer pairs both."""

import re
from collections.abc import Sequence

from pitlamp.times import Microseconds
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.protocols.modbus.sniffer import Sniffer

FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,255})(?![0-9A-Za-z])")

# ASCII usually runs at 7E1, whose parity bit an 8N1 port reads as the eighth bit.
SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))

_LINE_END = re.compile(rb"[\r\n]+|(?=:)")
_LONGEST_LINE = 1024
_WRECK = b"??????"
"""Stands for a damaged frame, and is long enough that nothing pairs across it."""


def to_rtu(digits: bytes) -> bytes | None:
    """None unless the LRC is right."""
    content = bytes.fromhex(digits.decode())
    return None if sum(content) % 256 else with_crc(content[:-1])


class AsciiSniffer(Sniffer):
    _line = b""
    _line_time: Microseconds | None = None

    def feed_many(
        self, chunks: Sequence[bytes], times: Sequence[Microseconds | None]
    ) -> list[Event]:
        frames, frame_times = [], []
        for chunk, time in zip(chunks, times, strict=True):
            start_time = self._line_time if self._line else time
            *lines, rest = _LINE_END.split(self._line + chunk.translate(SEVEN_BITS))
            for line in filter(None, lines):
                frames.append(_translated(line))
                frame_times.append(start_time)
                start_time = time
            self._line, self._line_time = rest[:_LONGEST_LINE], start_time
        return super().feed_many(frames, frame_times) if frames else []

    def finish(self) -> list[Event]:
        return self.feed(b"\n") + super().finish()


def _translated(line: bytes) -> bytes:
    match = FRAME.match(line)
    if frame := match and to_rtu(match[1]):
        return frame
    is_a_wreck = line.startswith(b":") or len(line.strip()) > 5
    return _WRECK if is_a_wreck else b""
