"""A bus heard through a TCP connection, on which nothing is ever sent."""

import socket

from pitlamp.times import Microseconds
from pitlamp_edge.captures.formats.tap import Numbering
from pitlamp_edge.captures.formats.text import LineSplitter
from pitlamp_edge.clock import wall_time
from pitlamp_edge.ports.port import Port, PortError, read_descriptor
from pitlamp_edge.ports.settings import NETWORK_PORT, PortSettings
from pitlamp_edge.protocols.links import Chunks, Framing, Link

_CONNECT_SECONDS = 5


def connect(port: str) -> socket.socket:
    """Gives a socket that never blocks."""
    address = NETWORK_PORT.fullmatch(port)
    assert address is not None
    try:
        host_and_port = address["host"].strip("[]"), int(address["number"])
        connection = socket.create_connection(host_and_port, _CONNECT_SECONDS)
    except (OSError, UnicodeError) as error:
        raise PortError(getattr(error, "strerror", None) or str(error)) from None

    # A peer that has lost power says nothing, and looks like a quiet bus until it is probed.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_KEEPIDLE, 10),
        (socket.TCP_KEEPINTVL, 5),
        (socket.TCP_KEEPCNT, 3),
        (socket.TCP_NODELAY, 1),
    ):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)
    connection.setblocking(False)
    return connection


class DeviceServer(Port):
    """A serial device server that passes on the line's bytes as they are."""

    def __init__(self, settings: PortSettings) -> None:
        self._link = Link(Framing(settings.framing))
        lines = settings.possible_lines()
        if "baud" in settings.model_fields_set and settings.baud != "auto":
            self.bytes_a_second = lines[0].bytes_a_second
        self._socket = connect(settings.port)

    def close(self) -> None:
        self._socket.close()

    def read(self, timeout: float) -> Chunks:
        data = read_descriptor(self._socket.fileno(), timeout)
        return [(self._link, data, wall_time())] if data else []


class TapStream(DeviceServer):
    """The earlier tap's server. Its lines carry the tap's own times, in whole seconds."""

    def __init__(self, settings: PortSettings) -> None:
        super().__init__(settings)
        self._lines = LineSplitter()
        self._numbering = Numbering()
        self._tap_is_behind: Microseconds = 0

    def read(self, timeout: float) -> Chunks:
        chunks = self._numbering.chunks(
            self._lines.feed(read_descriptor(self._socket.fileno(), timeout))
        )
        if chunks:
            self._tap_is_behind = wall_time() - (chunks[-1][2] or 0)
        return chunks

    def now(self) -> Microseconds:
        return wall_time() - self._tap_is_behind
