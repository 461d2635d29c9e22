"""A capture as batches of samples, for `pitlamp import` to store. The same input gives the same."""

from collections.abc import Iterator

from pitlamp import batch
from pitlamp.errors import PitlampError
from pitlamp.model import Sample
from pitlamp.times import YEAR_3000, Microseconds
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Event, Noise
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.timeline import Timeline

_SAMPLES_A_BATCH = 20_000


def batches_of(capture: Capture, settings: BusSettings, summary: Summary) -> Iterator[bytes]:
    if capture.clock is not Clock.DATED:
        reasons = "".join(f" ({note})" for note in capture.notes)
        raise PitlampError(f"this capture has no dates{reasons}: say when it began with --start")

    buses, samples = _Buses(settings), list[Sample]()
    for events in decode(capture.batches):
        summary.count(events)
        for event in events:
            samples += buses.follow(event)
            if len(samples) >= _SAMPLES_A_BATCH:
                yield batch.encode_alone(samples)
                samples = []
    summary.conclude()
    yield batch.encode_alone(samples + buses.finish())


class _Buses:
    """Each server or interface of a capture has units of its own."""

    def __init__(self, settings: BusSettings) -> None:
        self._settings = settings
        self._samplings: dict[str, Sampling] = {}
        self._bus = ""
        self._now: Microseconds = 0

    def follow(self, event: Event) -> list[Sample]:
        if not isinstance(event, Noise):
            self._bus = event.link.bus
        elif self._bus not in self._samplings:
            return []
        self._now = event.time or self._now
        if not 0 < self._now < YEAR_3000:
            raise PitlampError(
                "this capture's dates are not believable: give the real one with --start"
            )

        if self._bus not in self._samplings:
            self._samplings[self._bus] = Sampling(self._settings_for(self._bus), Timeline())
        return self._samplings[self._bus].afterwards(event, self._now)

    def finish(self) -> list[Sample]:
        recorders = (sampling.recorder for sampling in self._samplings.values())
        return [sample for recorder in recorders for sample in recorder.interrupted(self._now)]

    def _settings_for(self, bus: str) -> BusSettings:
        if not self._samplings:
            return self._settings
        return self._settings.model_copy(
            update={"name": bus, "asset_prefix": f"{bus} ", "assets": []}
        )
