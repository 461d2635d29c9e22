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
    try:
        data = os.read(descriptor, 65536)
    except BlockingIOError:
        return b""
    except OSError as error:
        raise PortError(error.strerror) from None
    if not data:
        raise PortError("the other end has gone")
    return data
