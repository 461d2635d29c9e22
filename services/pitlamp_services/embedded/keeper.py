"""Runs one server until its last lease has ended. Started by `lease`, never by hand."""

import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.embedded.server import Server
from pitlamp_services.embedded.valkey import Valkey


def keep(server: Server, keeper_lock: int) -> int:
    # The server inherits the lock, so it is free again only when all their processes have gone.
    process = subprocess.Popen(server.prepare(), pass_fds=[keeper_lock], cwd=server.folder)
    leases = os.open(server.leases_lock, os.O_RDONLY)

    while process.poll() is None:
        try:
            fcntl.flock(leases, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
            continue

        # The lock is held until exit, so a new lease waits for a new keeper.
        process.send_signal(server.stop_signal)
        process.wait()
        if server.socket_folder != server.folder:
            shutil.rmtree(server.socket_folder, ignore_errors=True)
        return 0
    return 1


if __name__ == "__main__":
    name, data_dir, lock = sys.argv[1:]
    kind = Postgres if name == Postgres.name else Valkey
    sys.exit(keep(kind(Path(data_dir)), int(lock)))
