"""A serial port that can only be listened to.

pyserial opens every port for writing. Here the descriptor is read-only, so the kernel itself
refuses to transmit, whatever the code above it does.
"""

import fcntl
import logging
import os
import struct
import termios
import time
from contextlib import suppress

from pitlamp_edge.clock import wall_time
from pitlamp_edge.ports.lag import Lag
from pitlamp_edge.ports.port import Port, PortError, read_descriptor
from pitlamp_edge.ports.settings import LineSetting, PortSettings
from pitlamp_edge.protocols.links import Chunks, Framing, Link
from pitlamp_edge.protocols.modbus.line_search import LineSearch

log = logging.getLogger(__name__)

_PARITY_FLAGS = {"none": 0, "even": termios.PARENB, "odd": termios.PARENB | termios.PARODD}


class SerialDevice(Port):
    def __init__(self, settings: PortSettings) -> None:
        self._name = settings.port
        self._link = Link(Framing(settings.framing))
        lines = settings.possible_lines()
        self._search = LineSearch(lines, self._link) if len(lines) > 1 else None
        try:
            self._descriptor = os.open(settings.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except PermissionError:
            raise PortError("permission denied; add this user to the port's group") from None
        except OSError as error:
            raise PortError(error.strerror) from None

        try:
            self._release_driver()
            self._set_line(lines[0])
        except PortError:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._descriptor)

    def read(self, timeout: float) -> Chunks:
        began = time.monotonic()
        data = read_descriptor(self._descriptor, timeout)
        self.is_behind = self._lag.is_late(len(data), began, time.monotonic())
        chunks: Chunks = [(self._link, data, wall_time())] if data else []
        if self._search is None:
            return chunks

        was_found = self._search.is_found
        chunks = self._search.hear(chunks, wall_time())
        if self._search.setting != self._line or self._search.is_found != was_found:
            self._set_line(self._search.setting)
        if self._search.is_found and not was_found:
            log.info("%s runs at %s", self._name, self._line)
        return chunks

    def _release_driver(self) -> None:
        # Opening raises RTS, which on many RS-485 adapters switches the driver on.
        with suppress(OSError):  # a pseudo-terminal has no such line
            fcntl.ioctl(self._descriptor, termios.TIOCMBIC, struct.pack("I", termios.TIOCM_RTS))

    def _set_line(self, line: LineSetting) -> None:
        # While searching, a parity or framing error must read as 00 and spoil its frame.
        is_searching = self._search is not None and not self._search.is_found
        speed = getattr(termios, f"B{line.baud}")
        control = termios.CS8 | termios.CREAD | termios.CLOCAL
        control |= termios.CSTOPB if line.stop_bits == 2 else 0
        try:
            characters = termios.tcgetattr(self._descriptor)[6]
            characters[termios.VMIN], characters[termios.VTIME] = 1, 0
            if not os.ttyname(self._descriptor).startswith("/dev/pts/"):  # these refuse a parity
                control |= _PARITY_FLAGS[line.parity]
            # No other input, output or line flags: echo and flow control would both transmit.
            attributes = [
                termios.INPCK if is_searching else 0,
                0,
                control,
                0,
                speed,
                speed,
                characters,
            ]
            termios.tcsetattr(self._descriptor, termios.TCSANOW, attributes)
        except (termios.error, OSError) as error:
            raise PortError(f"it is no serial port, or refuses {line}: {error}") from None
        self._line, self.bytes_a_second = line, line.bytes_a_second
        self._lag = Lag(line.bytes_a_second, time.monotonic())
