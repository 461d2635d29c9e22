"""The reader of a sensor board's link. Its port cannot send."""

from collections.abc import Callable
from contextlib import closing

from pitlamp_edge.ports.opening import open_port
from pitlamp_edge.protocols.hart_sensor.sniffer import Sniffer
from pitlamp_edge.sources.hart_sensor.sampling import BoardSampling
from pitlamp_edge.sources.hart_sensor.settings import HartSensorSettings
from pitlamp_edge.sources.linked import LinkedSource
from pitlamp_edge.sources.source import Outlets

_READ_SECONDS = 0.1


class BoardListener(LinkedSource[HartSensorSettings]):
    def __init__(self, settings: HartSensorSettings, outlets: Outlets) -> None:
        self._sampling = BoardSampling(settings, outlets.timeline)
        super().__init__(settings, outlets, self._sampling.recorder)

    def _use_link(self, is_over: Callable[[], bool]) -> None:
        sniffer = Sniffer()
        with closing(open_port(self._settings)) as port:
            self._opened()
            heard_until = port.now()
            while not is_over():
                began, chunks, now = port.now(), port.read(_READ_SECONDS), port.now()
                if port.is_behind:
                    self._fell_behind(heard_until)
                    sniffer = Sniffer()
                    continue
                heard_until, noise_before = began, sniffer.noise_bytes
                frames = sniffer.feed(chunks)
                if self._is_ready_to_record(now):
                    noise_bytes = sniffer.noise_bytes - noise_before
                    self._put(self._sampling.samples(frames, noise_bytes, now))
