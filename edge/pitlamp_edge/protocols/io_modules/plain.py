"""The frame that every module speaks: decimal digits under a six-bit sum."""

from typing import NamedTuple

FRAME_SIZE = 14
_SOURCE_ID = 1
_MOST_DIGITS = 8


class FrameError(ValueError):
    pass


class Kind(NamedTuple):
    name: str
    device_id: int
    ports: range
    highest: int


ANALOGUE_OUT = Kind("analogue output", 1, range(1, 3), 4095)
DIGITAL_OUT = Kind("digital output", 2, range(1, 5), 1)
DIGITAL_IN = Kind("digital input", 3, range(1, 5), 1)
ANALOGUE_IN = Kind("analogue input", 4, range(1, 5), 1023)


def frame_for(kind: Kind, port: int, value: int, command: int = 0) -> bytes:
    body = bytes([_SOURCE_ID, kind.device_id, port, command]) + _message_for(value)
    return body + bytes([_sum_of(body)])


def value_in(frame: bytes, kind: Kind, port: int) -> int:
    """The sum lets damage through, so every byte that can be known is checked too."""
    if len(frame) != FRAME_SIZE or frame[-1] != _sum_of(frame[:-1]):
        raise FrameError("its reply fails the checksum")
    source_id, device_id, replied_port, command = frame[:4]
    if (source_id, device_id) != (_SOURCE_ID, kind.device_id):
        raise FrameError(f"its ids are {source_id} and {device_id}: it is no {kind.name} module")
    if replied_port != port or (kind is DIGITAL_IN and command != port):
        raise FrameError("it replies for another port")

    message, value = frame[4:-1], 0
    for digit in message[: message[-1]]:
        value = 10 * value + digit
    if value > kind.highest or message != _message_for(value):
        raise FrameError(f"its digits are no number from 0 to {kind.highest}")
    return value


def _message_for(value: int) -> bytes:
    digits = bytes(map(int, str(value)))
    return digits.ljust(_MOST_DIGITS, b"\0") + bytes([len(digits)])


def _sum_of(body: bytes) -> int:
    return (sum(body) + 624) % 64
