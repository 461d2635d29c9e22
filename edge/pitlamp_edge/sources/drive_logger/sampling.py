"""Turns the nodes' data into samples. An asset is online while any of its nodes is."""

from collections.abc import Iterator

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.drive_logger.packets import Counters, Data
from pitlamp_edge.sources.drive_logger.settings import DriveLoggerSettings
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.timeline import Timeline


class Sampling:
    def __init__(self, settings: DriveLoggerSettings, timeline: Timeline) -> None:
        self.recorder = Recorder(self._for_the_recorder(settings), timeline)
        self._settings, self._timeline = settings, timeline
        self._wirings = settings.wirings
        self._figures = FigureLog(timeline)
        self._figures_at: Microseconds = 0
        self._heard: set[int] = set()
        """The nodes whose values hold."""
        self._dead: set[int] = set()
        self._counters: dict[int, Counters] = {}
        self._counters_before: dict[int, Counters] = {}

    @staticmethod
    def _for_the_recorder(settings: DriveLoggerSettings) -> DriveLoggerSettings:
        """The session has done the counting, so one miss is enough."""
        return settings.as_registers().model_copy(update={"offline_after": 1})

    @property
    def described(self) -> object:
        """All that bears on samples."""
        return {asset.unit: asset.as_logged for asset in self._settings.assets}

    def reconfigure(self, settings: DriveLoggerSettings, now: Microseconds) -> list[Sample]:
        self._settings, self._wirings = settings, settings.wirings
        return self.recorder.reconfigure(self._for_the_recorder(settings), now)

    def start_afresh(self) -> None:
        """After a gap, what each node last said is no longer known to be so."""
        self._heard, self._dead, self._counters, self._counters_before = set(), set(), {}, {}

    def data(self, data: Data, now: Microseconds) -> list[Sample]:
        wiring, samples = self._wirings[data.node], []
        if data.counters:
            self._counters[data.node] = data.counters
            self._counters_before.setdefault(data.node, data.counters)
        nodes = self._nodes_of(wiring.unit)
        if not nodes & self._heard:  # or the others' old values would come back with the asset
            for other in sorted(nodes - {data.node}):
                samples += self.recorder.refused(wiring.unit, self._wirings[other].span, now)
        self._heard.add(data.node)
        samples += self.recorder.values(wiring.unit, wiring.block(data.values), now)
        return samples + self.recorder.answered(wiring.unit, now)

    def deaths(self, dead: set[int], now: Microseconds) -> list[Sample]:
        newly, self._dead, samples = dead - self._dead, dead, []
        for node in sorted(newly):
            unit = self._wirings[node].unit
            self._heard.discard(node)
            if self._nodes_of(unit) & self._heard:
                samples += self.recorder.refused(unit, self._wirings[node].span, now)
            else:
                samples += self.recorder.missed(unit, None, now)
        return samples

    def figures(self, noise: int, now: Microseconds) -> list[Sample]:
        if abs(now - self._figures_at) < self._settings.diagnose_every * SECOND:
            return []
        figures = [Figure(self._settings.name, "skipped_bytes", noise), *self._loss_figures()]
        self._figures_at, self._counters_before = now, dict(self._counters)
        return self._figures.changes(figures, now)

    def _loss_figures(self) -> Iterator[Figure]:
        for node, counters in self._counters.items():
            asset = self._settings.asset_name(self._wirings[node].unit)
            yield Figure(asset, f"node_{node}.lost_packets", counters.lost)
            yield Figure(asset, f"node_{node}.requests", counters.requests)
            if (share := loss_between(self._counters_before[node], counters)) is not None:
                yield Figure(asset, f"node_{node}.loss", round(100 * share, 2), "%")

    def _nodes_of(self, unit: int) -> set[int]:
        return {node for node, wiring in self._wirings.items() if wiring.unit == unit}


def loss_between(before: Counters, after: Counters) -> float | None:
    """The count of lost packets wraps. That of requests falls only when the gateway restarts."""
    if after.requests < before.requests:
        before = Counters(0, 0)
    lost, requests = (after.lost - before.lost) % 0x10000, after.requests - before.requests
    return lost / requests if requests and lost <= requests else None
