"""Ports that can send as well as hear. No call on them waits without a limit."""

import os
import socket
import termios
import time
from abc import ABC, abstractmethod

import serial

from pitlamp_edge.ports.network import connect
from pitlamp_edge.ports.port import PortError, read_descriptor
from pitlamp_edge.ports.settings import PortSettings

_SEND_SECONDS = 5
_UNANSWERED_BEFORE_RECONNECTING = 4


class OpenLine(ABC):
    def now(self) -> float:
        return time.monotonic()

    def make_ready(self) -> bool:
        return False

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, timeout: float) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...


def open_line(settings: PortSettings) -> OpenLine:
    return NetworkLine(settings.port) if "://" in settings.port else SerialLine(settings)


class SerialLine(OpenLine):
    def __init__(self, settings: PortSettings) -> None:
        line = settings.possible_lines()[0]
        is_virtual = os.path.realpath(settings.port).startswith("/dev/pts/")  # refuses a parity
        try:
            self._port = serial.Serial(
                settings.port,
                line.baud,
                parity="N" if is_virtual else line.parity[0].upper(),
                stopbits=line.stop_bits,
                write_timeout=_SEND_SECONDS,
                exclusive=True,
            )
        except (OSError, termios.error) as error:
            raise PortError(str(error)) from None

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise PortError(str(error)) from None

    def receive(self, timeout: float) -> bytes:
        return read_descriptor(self._port.fileno(), timeout)

    def close(self) -> None:
        self._port.close()


class NetworkLine(OpenLine):
    """Servers close idle connections, so only failing to connect counts as a lost port."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._socket: socket.socket | None = connect(address)
        self._unanswered = 0

    def make_ready(self) -> bool:
        if self._socket and self._unanswered < _UNANSWERED_BEFORE_RECONNECTING:
            try:
                if self._socket.recv(1, socket.MSG_PEEK):
                    return False
            except BlockingIOError:
                return False
            except OSError:
                pass
        self.close()
        self._socket, self._unanswered = connect(self._address), 0
        return True

    def send(self, data: bytes) -> None:
        self._unanswered += 1
        try:
            if self._socket:
                self._socket.sendall(data)
        except OSError:
            self.close()

    def receive(self, timeout: float) -> bytes:
        if self._socket is None:
            time.sleep(timeout)
            return b""
        try:
            data = read_descriptor(self._socket.fileno(), timeout)
        except PortError:
            self.close()
            return b""
        self._unanswered *= not data
        return data

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
