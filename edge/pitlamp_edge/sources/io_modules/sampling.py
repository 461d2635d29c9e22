"""What modules give, and fail to give, as samples."""

import time
from collections.abc import Mapping
from typing import TypeAlias

from pitlamp.model import Sample
from pitlamp.profiles.assets import Equipment
from pitlamp_edge.clock import wall_time
from pitlamp_edge.protocols.modbus.messages import Block, Span
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.io_modules.attempts import Attempts
from pitlamp_edge.sources.io_modules.settings import IoSettings, table_of
from pitlamp_edge.sources.io_modules.watchdog import Watchdog
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.timeline import Timeline

Readings: TypeAlias = Mapping[int, int]
"""By port."""


def ports_of(asset: Equipment) -> list[int]:
    return sorted({point.address for point in asset.points})


class Sampling:
    def __init__(self, settings: IoSettings, timeline: Timeline) -> None:
        self.recorder = Recorder(settings, timeline)
        self._figures = FigureLog(timeline)
        self._rates_due = time.monotonic() + settings.diagnose_every

    def of_turn(self, asset: Equipment, readings: Readings) -> list[Sample]:
        """A port without a reading is bad at once: it has had its retries."""
        now = wall_time()
        if readings:
            samples = self.of_values(asset, readings)
        else:
            samples = self.recorder.missed(asset.unit, None, now)
        for port in ports_of(asset):
            if port not in readings:
                samples += self.recorder.refused(asset.unit, Span(table_of(asset), port, 1), now)
        return samples

    def of_values(self, asset: Equipment, readings: Readings) -> list[Sample]:
        now = wall_time()
        samples = self.recorder.answered(asset.unit, now)
        for port, value in readings.items():
            samples += self.recorder.values(asset.unit, Block(table_of(asset), port, (value,)), now)
        return samples

    def figures(
        self,
        settings: IoSettings,
        attempts: Mapping[int, Attempts],
        watchdogs: Mapping[int, Watchdog],
    ) -> list[Sample]:
        figures: list[Figure] = []
        if are_rates_due := time.monotonic() >= self._rates_due:
            self._rates_due = time.monotonic() + settings.diagnose_every
        for asset in settings.assets:
            name = settings.asset_name(asset.unit)
            if watchdog := watchdogs.get(asset.unit):
                figures += (Figure(name, *each) for each in watchdog.figures().items())
            if are_rates_due:
                figures += (Figure(name, *each, "%") for each in attempts[asset.unit].take_rates())
        return self._figures.changes(figures, wall_time())
