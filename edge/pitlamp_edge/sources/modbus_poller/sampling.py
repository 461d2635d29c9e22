"""Everything that a poller's turns are turned into."""

from collections.abc import Iterator

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.polling.dispatching import ILLEGAL_FUNCTION, Step
from pitlamp_edge.polling.planning import Read
from pitlamp_edge.polling.scheduler import Scheduler
from pitlamp_edge.polling.turns import Result, Traffic
from pitlamp_edge.protocols.modbus.messages import Status, Transaction
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.modbus.bus_health import BusHealth
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.modbus_poller.settings import PollerSettings
from pitlamp_edge.sources.timeline import Timeline


def transaction_of(step: Step, now: Microseconds, *, is_garbled: bool) -> Transaction | None:
    request, reply, seconds, _ = step.attempt
    if request is None:
        return None
    asked = now - round(seconds * SECOND)
    if reply is None:
        return Transaction(request, Status.NO_RESPONSE, asked, is_garbled=is_garbled)
    status = Status.EXCEPTION if reply[1] & EXCEPTION_FLAG else Status.OK
    return Transaction(request, status, asked, reply, now)


class PollSampling:
    def __init__(self, settings: PollerSettings, timeline: Timeline, scheduler: Scheduler) -> None:
        self.recorder = Recorder(settings, timeline)
        self.figures = FigureLog(timeline)
        self.health = BusHealth(settings, timeline, self.figures)
        self._settings = settings
        self._scheduler = scheduler
        self._figures_at = 0.0

    def reconfigure(self, settings: PollerSettings, now: Microseconds) -> list[Sample]:
        self._settings = settings
        self.health.reconfigure(settings)
        self.health.restart()
        return self.recorder.reconfigure(settings, now)

    def of_step(self, step: Step, heard: Transaction | None, now: Microseconds) -> list[Sample]:
        turn, result, recorder = step.turn, step.result, self.recorder
        samples = self.health.follow(heard, now) if heard else []
        if turn.traffic is Traffic.CYCLIC_WRITE:
            samples = []  # the time of day is no news

        read = turn.work if isinstance(turn.work, Read) else None
        if result in (Result.SILENT, Result.NOT_SENT):
            return samples + recorder.missed(turn.unit, read.span if read else None, now)
        if read and heard and result is Result.EXCEPTION and heard.exception == ILLEGAL_FUNCTION:
            samples += recorder.answered(turn.unit, now)
            return samples + recorder.refused(turn.unit, read.span, now)
        if read and heard and result in (Result.ANSWERED, Result.EXCEPTION):
            return samples + recorder.record(heard, now)

        # A written value counts once it is read back.
        samples += recorder.answered(turn.unit, now)
        if read and result is Result.ILLEGAL and not read.halves():
            samples += recorder.refused(turn.unit, read.span, now)
        return samples

    def tick(self, now: Microseconds, monotonic: float) -> list[Sample]:
        settings, wire = self._settings, self._settings.wire_time
        capacity = 1 / (wire.of_frame(1) - wire.of_frame(0)) if wire.byte else None
        samples = self.recorder.listening(now) + self.health.tick(now, capacity)
        if monotonic >= self._figures_at and self._scheduler.last_round:
            self._figures_at = monotonic + settings.diagnose_every
            samples += self.figures.changes(self._statistics(monotonic), now)
        return samples

    def _statistics(self, now: float) -> Iterator[Figure]:
        if last := self._scheduler.last_round:
            times = {"round": last.seconds, "read": last.reading, "write": last.writing}
            for name, seconds in times.items():
                yield Figure(self._settings.name, f"{name}_time", round(seconds, 2), "s")

        for unit, station in self._scheduler.stations.items():
            if station.success is not None:
                name = self._settings.asset_name(unit)
                yield Figure(name, "success", round(100 * station.success), "%")
                yield Figure(name, "disconnected", round(station.disconnected_for(now)), "s")
                yield Figure(name, "in_fault", int(self._scheduler.is_in_fault(station, now)))
