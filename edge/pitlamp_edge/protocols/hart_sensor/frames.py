"""The link's frames. firmware/gas_sensor/hart_frame.c is the same codec in C."""

import re
from binascii import crc_hqx
from typing import NamedTuple

_START = b"\xf1"
_REPLY_BIT = 0x08
_HEAD_BYTES, _CRC_BYTES = 4, 2
_LONGEST_ON_THE_WIRE = 1 + 2 * (_HEAD_BYTES + 255 + _CRC_BYTES)
_CANDIDATE = re.compile(b"\xf1[^\xf1]{6,%d}" % (_LONGEST_ON_THE_WIRE - 1))


class Frame(NamedTuple):
    header: int
    type: int
    id: int
    data: bytes = b""

    @property
    def message_class(self) -> int:
        return self.header >> 4

    @property
    def is_reply(self) -> bool:
        return bool(self.header & _REPLY_BIT)


def encode(frame: Frame) -> bytes:
    body = bytes([frame.header, frame.type, frame.id, len(frame.data)]) + frame.data
    body += crc_hqx(body, 0xFFFF).to_bytes(_CRC_BYTES)
    return _START + body.replace(b"\xf2", b"\xf2\x0d").replace(b"\xf1", b"\xf2\x0e")


class FrameReader:
    """The frames do not depend on how the bytes were chunked."""

    def __init__(self) -> None:
        self.noise_bytes = 0
        """All that was in no sound frame."""
        self._begun = b""

    def feed(self, data: bytes) -> list[Frame]:
        data, frames, end = self._begun + data, [], 0
        for candidate in _CANDIDATE.finditer(data):
            frame = _frame_in(candidate[0])
            # Encoding it again gives its length, and shows up a wrong escape.
            if frame and candidate[0].startswith(sent := encode(frame)):
                frames.append(frame)
                self.noise_bytes += candidate.start() - end
                end = candidate.start() + len(sent)

        last_start = data.rfind(_START, max(end, len(data) - _LONGEST_ON_THE_WIRE))
        self._begun = data[last_start:] if last_start >= 0 else b""
        self.noise_bytes += len(data) - end - len(self._begun)
        return frames

    def finish(self) -> None:
        """At a break: what comes next does not continue what came before."""
        self.noise_bytes += len(self._begun)
        self._begun = b""


def _frame_in(candidate: bytes) -> Frame | None:
    body = candidate[1:].replace(b"\xf2\x0e", b"\xf1").replace(b"\xf2\x0d", b"\xf2")
    if len(body) < _HEAD_BYTES:
        return None
    end = _HEAD_BYTES + body[3]
    if len(body) < end + _CRC_BYTES or crc_hqx(body[: end + _CRC_BYTES], 0xFFFF):
        return None
    return Frame(body[0], body[1], body[2], body[_HEAD_BYTES:end])
