"""How the edge and its sources are doing."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from importlib.metadata import version
from typing import Any, Literal

from pitlamp.commands import Diagnostics, SourceState
from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.times import SECOND
from pitlamp_edge.clock import read_clocks
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Source
from pitlamp_edge.spool import database
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox

_CPU_SECONDS = 0.2


class Examiner:
    def __init__(self, config: EdgeConfig, sources: Sequence[Source[Any]], intake: Intake) -> None:
        self._config = config
        self._sources = sources
        self._started = time.monotonic()
        self._presence: dict[str, Sample] = {}
        intake.observe(self._note_presence)

    def diagnose(self) -> Diagnostics:
        import psutil  # which most runs never need

        data_dir = self._config.data_dir
        with closing(database.connect(data_dir)) as spool:
            backlogs = [Outbox(spool, each.name).backlog() for each in self._config.uplinks[:1]]
        cpu_percent, clocks = psutil.cpu_percent(_CPU_SECONDS), read_clocks()
        return Diagnostics(
            version=version("pitlamp"),
            uptime_seconds=round(time.monotonic() - self._started),
            host_uptime_seconds=clocks.monotonic // SECOND,
            cpu_percent=cpu_percent,
            memory_percent=psutil.virtual_memory().percent,
            free_disk_percent=round(100 - psutil.disk_usage(str(data_dir)).percent, 1),
            backlog=sum(backlog.samples for backlog in backlogs),
            clock=clocks.wall,
            sources=[self._describe(source.wanted) for source in self._sources],
        )

    def _note_presence(self, samples: list[Sample]) -> None:
        for sample in samples:
            if sample.point == ONLINE:
                self._presence[sample.asset] = sample

    def _describe(self, source: SourceSettings) -> SourceState:
        assets = Counter(self._state_of(name) for name in source.all_names() if name != source.name)
        return SourceState(
            name=source.name,
            kind=source.kind,
            state=self._state_of(source.name),
            assets_online=assets["online"],
            assets_offline=assets["offline"],
        )

    def _state_of(self, name: str) -> Literal["online", "offline", "unknown"]:
        sample = self._presence.get(name)
        if sample is None or sample.quality != Quality.GOOD:
            return "unknown"
        return "online" if sample.value else "offline"
