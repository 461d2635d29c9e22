"""Everything that one bus's events are turned into."""

from collections.abc import Iterable

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.modbus.messages import Event, Transaction
from pitlamp_edge.sources.modbus.bus_health import BusHealth
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.timeline import Timeline


class Sampling:
    """The same for a live port and for a capture that is imported."""

    def __init__(self, settings: BusSettings, timeline: Timeline) -> None:
        self.recorder = Recorder(settings, timeline)
        self.health = BusHealth(settings, timeline)
        self._stale_after = round(settings.stale_after * SECOND)
        self._last_time: Microseconds | None = None

    def reconfigure(self, settings: BusSettings, now: Microseconds) -> list[Sample]:
        self.health.reconfigure(settings)
        return self.recorder.reconfigure(settings, now)

    def samples(
        self, events: Iterable[Event], now: Microseconds, bytes_a_second: float | None
    ) -> list[Sample]:
        samples = self.recorder.listening(now)
        for event in events:
            if isinstance(event, Transaction):
                samples += self.recorder.record(event, now)
            samples += self.health.follow(event, now)
        return samples + self.recorder.tick(now) + self.health.tick(now, bytes_a_second)

    def afterwards(self, event: Event, time: Microseconds) -> list[Sample]:
        """For recorded traffic, where no clock ticks through a silence."""
        stale_from = time if self._last_time is None else self._last_time + self._stale_after + 1
        self._last_time = time
        silence = self.recorder.tick(stale_from) if stale_from < time else []
        return silence + self.samples([event], time, None)
