"""How long each function's frames are, after the Modbus Application Protocol V1.1b3, section 6.

Every rule looks at `data` from `at`, the frame's unit byte, and raises IndexError if it needs a
byte that has not come yet. Lengths include unit and CRC; 0 means that no such frame starts here.
"""

from collections.abc import Callable
from typing import NamedTuple

EXCEPTION_FLAG = 0x80
EXCEPTION_LENGTH = 5
HIGHEST_EXCEPTION_CODE = 11
HIGHEST_UNIT = 247
BROADCAST = 0

SHORTEST_FRAME = 4
LONGEST_FRAME = 256

COIL_ON = 0xFF00
_FILE_REFERENCE = 6
_READ_DEVICE_IDENTIFICATION = 14

Length = Callable[[bytes, int], int]
Check = Callable[[bytes, int], bool]


class Shape(NamedTuple):
    request_length: Length
    reply_length: Length
    within_limits: Check
    """Whether a request keeps the limits of the specification. Noise seldom does."""


def word(data: bytes, at: int) -> int:
    return data[at] << 8 | data[at + 1]


def bytes_for_bits(count: int) -> int:
    return (count + 7) // 8


def _fixed(length: int) -> Length:
    return lambda data, at: length


def _counted(offset: int) -> Length:
    """A byte count at `offset`, then that many bytes."""
    return lambda data, at: offset + 3 + data[at + offset]


def _bits_reply(data: bytes, at: int) -> int:
    size = data[at + 2]
    return 5 + size if 1 <= size <= 250 else 0


def _registers_reply(data: bytes, at: int) -> int:
    return 0 if data[at + 2] % 2 else _bits_reply(data, at)


def _reads_up_to(most: int) -> Check:
    return lambda data, at: 1 <= word(data, at + 4) <= most


def _sets_coil(data: bytes, at: int) -> bool:
    return word(data, at + 4) in (0, COIL_ON)


def _writes_bits(data: bytes, at: int) -> bool:
    count = word(data, at + 4)
    return 1 <= count <= 1968 and data[at + 6] == bytes_for_bits(count)


def _writes_registers(data: bytes, at: int) -> bool:
    count = word(data, at + 4)
    return 1 <= count <= 123 and data[at + 6] == 2 * count


def _reads_and_writes(data: bytes, at: int) -> bool:
    return 1 <= word(data, at + 4) <= 125 and _writes_registers(data, at + 4)


def _asks_for_identity(data: bytes, at: int) -> bool:
    return data[at + 2] == _READ_DEVICE_IDENTIFICATION and 1 <= data[at + 3] <= 4


def _identity_reply(data: bytes, at: int) -> int:
    """A count of objects, then each one's id, length and text."""
    if not _asks_for_identity(data, at):
        return 0
    length = 8
    for _ in range(data[at + 7]):
        length += 2 + data[at + length + 1]
        if length + 2 > LONGEST_FRAME:
            return 0
    return length + 2


def _queue_reply(data: bytes, at: int) -> int:
    size = word(data, at + 2)
    return 6 + size if 2 <= size <= 64 else 0


def _names_file_records(data: bytes, at: int) -> bool:
    return 7 <= data[at + 2] <= 251 and data[at + 3] == _FILE_REFERENCE


def _is_a_diagnostic(data: bytes, at: int) -> bool:
    return word(data, at + 2) <= 20


def _always(data: bytes, at: int) -> bool:
    return True


SHAPES = {
    1: Shape(_fixed(8), _bits_reply, _reads_up_to(2000)),
    2: Shape(_fixed(8), _bits_reply, _reads_up_to(2000)),
    3: Shape(_fixed(8), _registers_reply, _reads_up_to(125)),
    4: Shape(_fixed(8), _registers_reply, _reads_up_to(125)),
    5: Shape(_fixed(8), _fixed(8), _sets_coil),
    6: Shape(_fixed(8), _fixed(8), _always),
    7: Shape(_fixed(4), _fixed(5), _always),
    8: Shape(_fixed(8), _fixed(8), _is_a_diagnostic),
    11: Shape(_fixed(4), _fixed(8), _always),
    12: Shape(_fixed(4), _counted(2), _always),
    15: Shape(_counted(6), _fixed(8), _writes_bits),
    16: Shape(_counted(6), _fixed(8), _writes_registers),
    17: Shape(_fixed(4), _counted(2), _always),
    20: Shape(_counted(2), _counted(2), _names_file_records),
    21: Shape(_counted(2), _counted(2), _names_file_records),
    22: Shape(_fixed(10), _fixed(10), _always),
    23: Shape(_counted(10), _registers_reply, _reads_and_writes),
    24: Shape(_fixed(6), _queue_reply, _always),
    43: Shape(_fixed(7), _identity_reply, _asks_for_identity),
}


def has_shape(length_of: Length, frame: bytes) -> bool:
    """For a frame whose length is already known, as on TCP."""
    try:
        return length_of(frame, 0) == len(frame)
    except IndexError:
        return False
