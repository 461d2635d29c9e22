"""Whether a process is alive and ready, told to systemd and to whoever asks on a private port."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

log = logging.getLogger(__name__)

Trouble = Callable[[], str]
"""What is wrong, or nothing."""


class Pulse:
    """A loop beats it. A hung loop is worse than a dead one, as nothing restarts it."""

    def __init__(self, name: str, patience_seconds: float) -> None:
        self._name = name
        self._patience = patience_seconds
        self._others: list[Pulse] = []
        self.beat()

    def beside(self, name: str) -> "Pulse":
        """For another loop of the same process."""
        self._others.append(Pulse(name, self._patience))
        return self._others[-1]

    def beat(self) -> None:
        self._last = time.monotonic()

    def trouble(self) -> str:
        silence = time.monotonic() - self._last
        if silence > self._patience:
            return f"{self._name} has hung for {silence:.0f} s"
        return next(filter(None, (other.trouble() for other in self._others)), "")


@contextmanager
def showing_vitals(address: str | None, pulse: Pulse, unready: Trouble) -> Iterator[None]:
    """Enter it once the process has started."""
    stop = threading.Event()
    with ExitStack() as stack:
        if address:
            from pitlamp.process.status_server import serving_status  # slow to import

            stack.enter_context(serving_status(address, pulse.trouble, unready))
        _tell_systemd("READY=1")
        threading.Thread(target=_feed_watchdog, args=(pulse, stop), daemon=True).start()
        try:
            yield
        finally:
            stop.set()
            _tell_systemd("STOPPING=1")


def _feed_watchdog(pulse: Pulse, stop: threading.Event) -> None:
    limit = os.environ.get("WATCHDOG_USEC", "")
    while limit.isdecimal() and not stop.wait(int(limit) / 4e6):
        if trouble := pulse.trouble():
            log.error("%s, so the watchdog is left to restart this process", trouble)
        else:
            _tell_systemd("WATCHDOG=1")


def _tell_systemd(message: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify, suppress(OSError):
            notify.sendto(message.encode(), "\0" + path[1:] if path[0] == "@" else path)
