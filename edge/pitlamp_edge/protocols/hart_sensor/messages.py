"""What the link's frames mean."""

from enum import StrEnum

from pitlamp_edge.protocols.hart_sensor.frames import Frame

ANALOGUE, VARIABLES = range(5, 9), range(5, 13)

_ENTRY_BYTES = 5


class Message(StrEnum):
    WRITE = "write"
    READ = "read"
    VALUES = "values"
    TOP_SPEED = "top_speed"
    OTHER = "other"


_BY_CLASS_AND_TYPE = {
    (1, 1): Message.WRITE,
    (1, 2): Message.READ,
    (1, 3): Message.VALUES,
    (4, 5): Message.TOP_SPEED,
}


def message_of(frame: Frame) -> Message:
    return _BY_CLASS_AND_TYPE.get((frame.message_class, frame.type), Message.OTHER)


def variables_in(frame: Frame) -> dict[int, bytes]:
    """The four bytes of each variable that is given or written; none if the data is malformed."""
    data = frame.data
    if message_of(frame) not in (Message.VALUES, Message.WRITE) or len(data) % _ENTRY_BYTES:
        return {}
    return {data[at]: data[at + 1 : at + _ENTRY_BYTES] for at in range(0, len(data), _ENTRY_BYTES)}
