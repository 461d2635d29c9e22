"""A claim on an embedded server."""

import fcntl
import logging
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from pitlamp.errors import PitlampError
from pitlamp_services.embedded.server import Server

log = logging.getLogger(__name__)

_START_SECONDS = 300  # recovery after a crash can be long
_WATCH_SECONDS = 0.5
_POLL_SECONDS = 0.05


@contextmanager
def lease(server: Server) -> Iterator[None]:
    """The server is ready inside the block, and is started again if it dies."""
    server.make_folders()
    keeper = _Keeper(server)
    ended = threading.Event()
    watcher = threading.Thread(target=keeper.watch, args=(ended,), daemon=True)

    with server.leases_lock.open("w") as leases:
        fcntl.flock(leases, fcntl.LOCK_SH)
        try:
            keeper.wait_until_ready()
            watcher.start()
            yield
        finally:
            ended.set()
            if watcher.is_alive():
                watcher.join()
            keeper.see_out(leases)


class _Keeper:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._process: subprocess.Popen[bytes] | None = None

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self._start_if_absent() or not self._server.is_ready():
            time.sleep(_POLL_SECONDS)
            has_failed = self._process is not None and self._process.poll() is not None
            if has_failed or time.monotonic() > deadline:
                ending = self._server.log.read_text(errors="replace").splitlines()[-5:]
                heading = f"{self._server.name} did not start. {self._server.log} ends:"
                raise PitlampError("\n".join([heading, *ending]))

    def watch(self, ended: threading.Event) -> None:
        while not ended.wait(_WATCH_SECONDS):
            if self._start_if_absent():
                log.warning("%s had stopped, and is being started again", self._server.name)

    def see_out(self, leases: IO[str]) -> None:
        """End the lease. The last holder waits for the server to stop, to leave nothing behind."""
        while True:
            fcntl.flock(leases, fcntl.LOCK_SH)  # waits while the keeper shuts down
            if not _try_lock(leases):
                return  # the server has other users
            fcntl.flock(leases, fcntl.LOCK_UN)
            with self._server.keeper_lock.open("w") as keeper_lock:
                if _try_lock(keeper_lock):
                    break
            time.sleep(_POLL_SECONDS)
        if self._process:
            self._process.wait()

    def _start_if_absent(self) -> bool:
        server = self._server
        with server.keeper_lock.open("w") as lock:
            if not _try_lock(lock):
                return False
            server.make_folders()
            arguments = [server.name, str(server.data_dir), str(lock.fileno())]
            with server.log.open("ab") as server_log:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "pitlamp_services.embedded.keeper", *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=server_log,
                    stderr=server_log,
                    pass_fds=[lock.fileno()],
                    start_new_session=True,  # Ctrl-C is for the lease holders
                )
        return True


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
