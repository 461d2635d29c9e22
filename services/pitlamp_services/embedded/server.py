"""What a keeper needs to know of a server."""

import hashlib
import os
import re
import signal
import stat
from abc import ABC, abstractmethod
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder

# A socket's path has 107 bytes at most, and must also pass unquoted through URLs and option lists.
_FIT_FOR_A_SOCKET = re.compile(r"[\w./-]{1,85}", re.ASCII)


class Server(ABC):
    """It listens only on a Unix socket, in a folder that no other user can enter."""

    name: ClassVar[str]
    stop_signal: ClassVar[signal.Signals]

    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir
        self.folder = data_dir / self.name
        self.leases_lock = self.folder / "leases.lock"
        self.keeper_lock = self.folder / "keeper.lock"
        self.log = self.folder / "server.log"

        self.socket_folder = self.folder
        if not _FIT_FOR_A_SOCKET.fullmatch(str(self.folder)):
            short_name = hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:16]
            self.socket_folder = Path(f"/tmp/pitlamp-{os.geteuid()}-{short_name}")

    def make_folders(self) -> None:
        for folder in (self.data_dir, self.folder, self.socket_folder):
            make_private_folder(folder)
        for folder in (self.folder.resolve(), self.socket_folder):
            status = folder.lstat()
            if status.st_uid != os.geteuid() or not stat.S_ISDIR(status.st_mode):
                raise PitlampError(f"{folder} belongs to another user; run Pitlamp as that user")
            folder.chmod(0o700)

    @property
    @abstractmethod
    def url(self) -> str: ...

    @abstractmethod
    def prepare(self) -> list[str]:
        """Make ready to start, and give the command. No earlier server is alive by now."""

    @abstractmethod
    def is_ready(self) -> bool: ...


def package_folder(package: str) -> Path:
    """Found without importing it: only its programs are used."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name=package)
    return Path(spec.origin).parent
