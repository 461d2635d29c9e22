"""`pitlamp` commands as child processes: started, watched, and stopped in order."""

import logging
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder
from pitlamp_services.processes.tether import tethered

log = logging.getLogger(__name__)

PITLAMP = (sys.executable, "-P", "-m", "pitlamp")

_STOP_SECONDS = 10
_MOST_DEATHS_A_MINUTE = 5


@dataclass
class Child:
    name: str
    arguments: Sequence[str | Path]
    """What follows `pitlamp`."""
    may_finish: bool = False
    may_restart: bool = True
    inherits: Sequence[int] = ()
    deaths: list[float] = field(default_factory=list)


class Children:
    def __init__(self, log_folder: Path | None, environment: Mapping[str, str]) -> None:
        """With no folder, they write where this process does."""
        if log_folder:
            make_private_folder(log_folder)
        self._log_folder = log_folder
        self._environment = environment
        self._running: dict[str, tuple[Child, subprocess.Popen[bytes]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for _, process in reversed(self._running.values()):
            process.terminate()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def start(self, child: Child) -> None:
        command = [*PITLAMP, *map(str, child.arguments)]
        file = self._log_of(child)
        with file.open("ab") if file else nullcontext() as output:
            process = subprocess.Popen(
                tethered(command, signal.SIGKILL),  # each of them is built to survive this
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=child.inherits,
                start_new_session=True,  # Ctrl-C reaches only the parent, which stops them in order
            )
        self._running[child.name] = child, process

    def has_finished(self, name: str) -> bool:
        return self._running[name][1].poll() == 0

    def tend(self) -> None:
        """Start again what has died, unless it keeps dying."""
        now = time.monotonic()
        for child, process in list(self._running.values()):
            status = process.poll()
            if status is None or (status == 0 and child.may_finish):
                continue

            child.deaths = [*(death for death in child.deaths if death > now - 60), now]
            if not child.may_restart or len(child.deaths) >= _MOST_DEATHS_A_MINUTE:
                raise PitlampError(f"the {child.name} stopped{self._last_words(child)}")
            log.warning("The %s stopped; starting it again.", child.name)
            self.start(child)

    def _last_words(self, child: Child) -> str:
        file = self._log_of(child)
        if file is None:
            return ""
        return "\n".join([f". {file} ends:", *file.read_text(errors="replace").splitlines()[-5:]])

    def _log_of(self, child: Child) -> Path | None:
        return self._log_folder / f"{child.name}.log" if self._log_folder else None
