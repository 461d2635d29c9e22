"""What can be seen of an agent from outside. Even trying its lock could stop one from starting."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


class RunningAgent:
    def __init__(self, data_dir: Path) -> None:
        self.pids = holders_of(data_dir / "edge.lock")

    def __str__(self) -> str:
        return (
            f"the agent runs as process {min(self.pids)}" if self.pids else "no agent is in sight"
        )

    def listens_on(self, port: int) -> bool:
        return any(each.laddr.port == port for each in self._sockets(psutil.CONN_LISTEN))

    def is_connected_to(self, addresses: set[str], port: int) -> bool:
        peers = (each.raddr for each in self._sockets(psutil.CONN_ESTABLISHED))
        return any(peer.ip in addresses and peer.port == port for peer in peers)

    def _sockets(self, status: str) -> list[Any]:
        sockets = []
        for pid in self.pids:
            with suppress(psutil.Error):
                sockets += psutil.Process(pid).net_connections("tcp")
        return [each for each in sockets if each.status == status]


def holders_of(path: Path) -> set[int]:
    """The processes that have it open, among those that this user may look into."""
    target, holders = os.path.realpath(path), set()
    for pid in psutil.pids():
        with suppress(OSError):
            for descriptor in Path(f"/proc/{pid}/fd").iterdir():
                with suppress(OSError):
                    if str(descriptor.readlink()) == target:
                        holders.add(pid)
    return holders


def name_of(pid: int) -> str:
    try:
        return f"{psutil.Process(pid).name()} (process {pid})"
    except psutil.Error:
        return f"process {pid}"
