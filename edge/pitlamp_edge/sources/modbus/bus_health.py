"""The diagnosis of a live bus, as points."""

from collections.abc import Iterator

from pitlamp.model import WRITE_PREFIX, Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.diagnosis.findings import Finding, Kind, findings_of
from pitlamp_edge.diagnosis.statistics import BusStatistics, UnitStatistics
from pitlamp_edge.diagnosis.writes import WriteLog
from pitlamp_edge.protocols.modbus.messages import Event, Status, Transaction
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.timeline import Timeline

_Figure = tuple[str, float, str]


class BusHealth:
    """Each figure is for the period just ended, and is logged if it differs from the last."""

    def __init__(
        self, settings: BusSettings, timeline: Timeline, figures: FigureLog | None = None
    ) -> None:
        self._settings = settings
        self._timeline = timeline
        self._period = round(settings.diagnose_every * SECOND)
        self._statistics = BusStatistics()
        self._writes = WriteLog()
        self._began: Microseconds | None = None
        self._figures = figures or FigureLog(timeline)
        self._standing: set[tuple[Kind, int | None]] = set()
        self.new_findings: list[Finding] = []
        """Those of the last period that the one before it did not have."""

    def follow(self, event: Event, now: Microseconds) -> list[Sample]:
        self._statistics.count(event)
        if not isinstance(event, Transaction):
            return []
        confirmed = [write for write in self._writes.follow(event) if write.status is Status.OK]
        if not confirmed:
            return []
        asset, time = (
            self._settings.asset_name(event.request.unit),
            self._timeline.stamp(event.time or now),
        )
        return [Sample(asset, WRITE_PREFIX + write.point, time, write.value) for write in confirmed]

    def reconfigure(self, settings: BusSettings) -> None:
        self._settings = settings

    def restart(self) -> None:
        self._statistics, self._began = BusStatistics(), None

    def tick(self, now: Microseconds, bytes_a_second: float | None) -> list[Sample]:
        """`bytes_a_second` is what the line can carry, if that is known."""
        self.new_findings = []
        if self._began is None or now < self._began:
            self._began = now
        if now - self._began < self._period:
            return []

        bus, seconds = self._statistics, (now - self._began) / SECOND
        findings = findings_of(bus, None)
        self.new_findings = [f for f in findings if (f.kind, f.unit) not in self._standing]
        self._standing = {(finding.kind, finding.unit) for finding in findings}

        figures = {self._settings.name: self._of_the_bus(bus, seconds, bytes_a_second)}
        for number, unit in bus.units.items():
            if number or unit.ok:  # a broadcast is no asset
                figures[self._settings.asset_name(number)] = self._of_a_unit(number, unit)

        self._statistics, self._began = BusStatistics(), now
        return self._figures.changes(
            (Figure(asset, *each) for asset, of_asset in figures.items() for each in of_asset), now
        )

    def _of_the_bus(
        self, bus: BusStatistics, seconds: float, capacity: float | None
    ) -> Iterator[_Figure]:
        if capacity:
            yield "load", round(100 * bus.bytes_heard / seconds / capacity), "%"
        if bus.cycle_time:
            yield "poll_cycle", round(bus.cycle_time / SECOND, 2), "s"
        yield "noise", bus.noise_bytes, "bytes"
        yield "second_master", int((Kind.SECOND_MASTER, None) in self._standing), ""

    def _of_a_unit(self, number: int, unit: UnitStatistics) -> Iterator[_Figure]:
        if unit.reply_times.count:
            yield "reply_time", round(unit.reply_times.mean / 1000), "ms"
        yield "timeouts", unit.timeouts, ""
        yield "crc_errors", unit.crc_errors, ""
        yield "exceptions", unit.exceptions.total(), ""
        yield "duplicate_address", int((Kind.DUPLICATE_ADDRESS, number) in self._standing), ""
