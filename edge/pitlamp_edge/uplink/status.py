"""What an edge says of itself with each batch."""

import shutil
import time
from importlib.metadata import version
from pathlib import Path

from pitlamp.sync import EdgeStatus
from pitlamp_edge import damaged_files
from pitlamp_edge.spool.outbox import Outbox, Sealed

_FRESH_SECONDS = 5


class StatusGauge:
    def __init__(self, outbox: Outbox, data_dir: Path, reports_every: int) -> None:
        self._outbox = outbox
        self._data_dir = data_dir
        self._status = EdgeStatus(version=version("pitlamp"), reports_every=reports_every)
        self._stale_at = 0.0

    def read(self, sending: Sealed) -> EdgeStatus:
        if time.monotonic() >= self._stale_at:
            self._status.backlog = self._outbox.samples_behind(sending)
            self._status.free_disk_percent = self._free_disk_percent()
            self._status.lost_samples = sum(self._outbox.lost())
            self._status.damaged_files = len(damaged_files.listed(self._data_dir))
            self._stale_at = time.monotonic() + _FRESH_SECONDS
        return self._status

    def _free_disk_percent(self) -> float | None:
        try:
            disk = shutil.disk_usage(self._data_dir)
        except OSError:
            return None
        return min(100, round(100 * disk.free / disk.total, 1)) if disk.total else None
