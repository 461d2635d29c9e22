"""A serial line made of a pseudo-terminal. A link gives its port a fixed name."""

import os
import select
import threading
import tty
from pathlib import Path
from typing import Self

from pitlamp.errors import PitlampError


class VirtualLine:
    def __init__(self, link: Path) -> None:
        if link.exists() and not link.is_symlink():
            raise PitlampError(f"{link} exists and is no link; choose another name for the port")
        self._link = link
        # Holding the port open keeps bytes waiting in it until a listener comes.
        self._wire, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._wire, False)
        try:
            link.unlink(missing_ok=True)
            # Not /dev/pts/N: after kill -9, that would soon be somebody else's terminal.
            link.symlink_to(f"/proc/{os.getpid()}/fd/{self._port}")
        except OSError as error:
            raise PitlampError(f"cannot make the link {link}: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._wire)
        os.close(self._port)

    def send(self, data: bytes, stop: threading.Event) -> None:
        """Waits while the listener is behind, so nothing is lost."""
        rest = memoryview(data)
        while rest and not stop.is_set():
            if select.select([], [self._wire], [], 0.1)[1]:
                rest = rest[os.write(self._wire, rest) :]

    def receive(self, timeout: float) -> bytes:
        """What the edge has sent."""
        return os.read(self._wire, 4096) if select.select([self._wire], [], [], timeout)[0] else b""

    def wait_until_heard(self, stop: threading.Event) -> None:
        """Closing the line throws away what the listener has not read."""
        empty_looks = 0
        # The kernel refills the port's buffer in the background, so one empty look proves little.
        while empty_looks < 5 and not stop.wait(0.02):
            is_empty = not select.select([self._port], [], [], 0)[0]
            empty_looks = empty_looks + 1 if is_empty else 0
