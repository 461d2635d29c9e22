"""A serial port that can only be listened to.

pyserial opens every port for writing. Here the descriptor is read-only, so the kernel itself
refuses to transmit, whatever the code above it does.
"""

import fcntl
import os
import select
import struct
import termios
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator

from pitlamp.documents import Section
from pitlamp_edge.files import ConfiguredPath

_BAUD_RATES = (
    300,
    600,
    1200,
    2400,
    4800,
    9600,
    19200,
    38400,
    57600,
    115200,
    230400,
    460800,
    921600,
)
_PARITY_FLAGS = {"none": 0, "even": termios.PARENB, "odd": termios.PARENB | termios.PARODD}
_PARITY_LETTERS = {"n": "none", "e": "even", "o": "odd"}


def _spell_out(parity: object) -> str:
    word = str(parity).lower()
    return _PARITY_LETTERS.get(word, word)


class SerialSettings(Section):
    port: ConfiguredPath
    baud: int = 19200
    parity: Annotated[Literal["none", "even", "odd"], BeforeValidator(_spell_out)] = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1

    @field_validator("baud")
    @classmethod
    def _is_standard(cls, baud: int) -> int:
        if baud not in _BAUD_RATES:
            raise ValueError(f"the baud rate must be one of {', '.join(map(str, _BAUD_RATES))}")
        return baud


class PortError(Exception):
    pass


class ReadOnlyPort:
    def __init__(self, settings: SerialSettings) -> None:
        try:
            self._descriptor = os.open(settings.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except PermissionError:
            raise PortError("permission denied; add this user to the port's group") from None
        except OSError as error:
            raise PortError(error.strerror) from None

        try:
            self._release_driver()
            self._configure(settings)
        except termios.error as error:
            os.close(self._descriptor)
            raise PortError(f"it is no serial port, or refuses these settings: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def read(self, timeout: float) -> bytes:
        """What has come, or nothing after `timeout` seconds."""
        if not select.select([self._descriptor], [], [], timeout)[0]:
            return b""
        try:
            chunk = os.read(self._descriptor, 65536)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise PortError(error.strerror) from None
        if not chunk:
            raise PortError("the device has gone")
        return chunk

    def _release_driver(self) -> None:
        # Opening raises RTS, which on many RS-485 adapters switches the driver on.
        with suppress(OSError):  # a pseudo-terminal has no such line
            fcntl.ioctl(self._descriptor, termios.TIOCMBIC, struct.pack("I", termios.TIOCM_RTS))

    def _configure(self, settings: SerialSettings) -> None:
        characters = termios.tcgetattr(self._descriptor)[6]
        characters[termios.VMIN], characters[termios.VTIME] = 1, 0
        speed = getattr(termios, f"B{settings.baud}")
        control = termios.CS8 | termios.CREAD | termios.CLOCAL
        control |= termios.CSTOPB if settings.stop_bits == 2 else 0

        def apply(control: int) -> None:
            # No input, output or line flags: echo and flow control would both transmit.
            attributes = [0, 0, control, 0, speed, speed, characters]
            termios.tcsetattr(self._descriptor, termios.TCSANOW, attributes)

        apply(control)
        if not os.ttyname(self._descriptor).startswith("/dev/pts/"):  # these refuse a parity
            apply(control | _PARITY_FLAGS[settings.parity])
