"""Turns one server's readings into samples: values, and who is online."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from pitlamp.model import Quality, Sample
from pitlamp.profiles.point import Point, Value
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.sources.opcua_client.dating import Dating
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.values import Reading, value_of
from pitlamp_edge.sources.presence import Presence, State
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.sources.values import sample_of


@dataclass(slots=True)
class _Series:
    asset: str
    point: Point
    time: Microseconds = 0
    logged: Value = None
    latest: Value = None


class Recorder:
    def __init__(self, settings: OpcUaSettings, timeline: Timeline) -> None:
        self.settings = settings
        self._timeline = timeline
        self._presence = Presence(timeline)
        self._in_flight = round(2 * settings.interval * SECOND)  # to be sampled, then published
        self.dating = Dating(self._in_flight)
        self._units: dict[int, list[_Series]] = {}
        self._by_node: dict[str, list[_Series]] = {}
        self._with_heartbeat: list[_Series] = []

    def is_online(self, unit: int) -> bool:
        return self._presence.state_of(self.settings.asset_name(unit)) is State.ANSWERING

    def connected(self, now: Microseconds) -> list[Sample]:
        self.dating = Dating(self._in_flight)
        return self._presence.set(self.settings.name, State.ANSWERING, now)

    def disconnected(self, state: State, now: Microseconds) -> list[Sample]:
        samples = self._presence.set(self.settings.name, state, now)
        for unit in self._units:
            samples += self._presence.set(self.settings.asset_name(unit), State.UNKNOWN, now)
        self._index()
        return samples

    def begin(self, unit: int, readings: Mapping[str, Reading], now: Microseconds) -> list[Sample]:
        """The asset comes online with all its values, which are known to hold only from now."""
        name, asset = self.settings.asset_name(unit), self.settings.asset(unit)
        abouts = asset.profile.abouts if asset.profile and unit not in self._units else {}
        if abouts:
            self._units[unit] = [_Series(name, point) for point in asset.points]
            self._presence.describe(name, self.settings.asset_about(unit))

        samples = self._presence.set(name, State.ANSWERING, now)
        time = self._timeline.stamp(now)
        for series in self._units[unit]:
            series.latest = value_of(series.point, readings[str(series.point.node)])
            samples.append(_log(series, time)._replace(about=abouts.get(series.point.name)))
        self._index()
        return samples

    def take(self, readings: Iterable[tuple[str, Reading]], now: Microseconds) -> list[Sample]:
        now, samples = self._timeline.stamp(now), []
        for node, reading in readings:
            for series in self._by_node.get(node, ()):
                point = series.point
                series.latest = value_of(point, reading)
                if point.log == "every_sample" or point.is_news(series.latest, series.logged):
                    samples.append(_log(series, self.dating.date(reading.stamp, series.time, now)))
        self._timeline.stamp(max((sample.time for sample in samples), default=now))
        return samples

    def heartbeats(self, now: Microseconds) -> list[Sample]:
        """A server says nothing of a value that holds. Changes still on their way come later."""
        settled = now - self._in_flight
        due = [
            series
            for series in self._with_heartbeat
            if settled - series.time >= max(1, (series.point.heartbeat or 0) * SECOND)
        ]
        return [_log(series, settled) for series in due]

    def reconfigure(self, settings: OpcUaSettings, now: Microseconds) -> list[Sample]:
        """Units whose description has changed start afresh. The others do not notice."""
        old, self.settings, samples = self.settings, settings, []
        changed = [n for n in self._units if old.asset(n).as_logged != settings.asset(n).as_logged]
        for unit in changed:
            time = self._timeline.stamp(now)
            for series in self._units.pop(unit):
                samples.append(Sample(series.asset, series.point.name, time, None, Quality.STALE))
            samples += self._presence.set(old.asset_name(unit), State.UNKNOWN, now)
        self._index()
        return samples

    def _index(self) -> None:
        self._by_node = defaultdict(list)
        for series in self._live_series():
            self._by_node[str(series.point.node)].append(series)
        self._with_heartbeat = [each for each in self._live_series() if each.point.heartbeat]

    def _live_series(self) -> Iterator[_Series]:
        for unit in filter(self.is_online, self._units):
            yield from self._units[unit]


def _log(series: _Series, time: Microseconds) -> Sample:
    series.time, series.logged = time, series.latest
    return sample_of(series.asset, series.point.name, time, series.latest, None)
