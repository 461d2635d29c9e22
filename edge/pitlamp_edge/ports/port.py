"""What every port does."""

import os
import select
from abc import ABC, abstractmethod

from pitlamp.times import Microseconds
from pitlamp_edge.clock import wall_time
from pitlamp_edge.protocols.links import Chunks


class PortError(Exception):
    pass


class Port(ABC):
    bytes_a_second: float | None = None
    """What the line can carry, if that is known."""
    is_behind = False
    """The last read came too late to date what it gave, and bytes may have been lost."""

    @abstractmethod
    def read(self, timeout: float) -> Chunks:
        """What has come, or nothing after `timeout` seconds."""

    @abstractmethod
    def close(self) -> None: ...

    def now(self) -> Microseconds:
        """By the clock that dates this port's chunks."""
        return wall_time()


def read_descriptor(descriptor: int, timeout: float) -> bytes:
    if not select.select([descriptor], [], [], timeout)[0]:
        return b""
    # os.read would shrink its buffer in place, and thousands of those fragment the heap.
    buffer = bytearray(65536)
    try:
        size = os.readv(descriptor, [buffer])
    except BlockingIOError:
        return b""
    except OSError as error:
        raise PortError(error.strerror) from None
    if not size:
        raise PortError("the other end has gone")
    return bytes(buffer[:size])
