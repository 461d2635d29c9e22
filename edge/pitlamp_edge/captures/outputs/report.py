"""`decode --stats`: the diagnosis of each bus, for people."""

from collections.abc import Iterator

from pitlamp.terminal import printable, table_lines
from pitlamp.times import SECOND
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.outputs.moments import moment
from pitlamp_edge.diagnosis.findings import findings_of, in_words
from pitlamp_edge.diagnosis.statistics import BusStatistics, UnitStatistics
from pitlamp_edge.diagnosis.writes import WriteLog
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Transaction
from pitlamp_edge.protocols.modbus.names import exception_name

_MOST_BUSES = 1000
_COUNTS = ("requests", "ok", "timeouts", "CRC errors")


class Report:
    def __init__(self, clock: Clock, baud: int | None) -> None:
        self._clock = clock
        self._baud = baud
        self._buses: dict[str, tuple[BusStatistics, WriteLog]] = {}
        self._last_bus = ""

    def count(self, event: Event) -> None:
        has_room = len(self._buses) < _MOST_BUSES
        if not isinstance(event, Noise) and (has_room or event.link.bus in self._buses):
            self._last_bus = event.link.bus
        if self._last_bus not in self._buses:
            self._buses[self._last_bus] = BusStatistics(), WriteLog()
        statistics, write_log = self._buses[self._last_bus]
        statistics.count(event)
        if isinstance(event, Transaction):
            write_log.follow(event)

    def lines(self) -> Iterator[str]:
        for name, (bus, write_log) in self._buses.items():
            if bus.units:
                yield from [f"== {printable(name)} ==", ""] if name else []
                yield from self._overview(bus, is_serial=not bus.masters)
                yield from self._units(bus)
                yield from self._writes(write_log)
                yield "Findings"
                findings = list(in_words(findings_of(bus, self._baud)))
                yield from (f"- {printable(text)}" for text in findings or ["Nothing is amiss."])
                yield ""

    def _overview(self, bus: BusStatistics, *, is_serial: bool) -> Iterator[str]:
        yield f"Traffic     {bus.bytes_heard:,} bytes, of which {bus.noise_bytes:,} are noise"
        if not bus.duration:
            yield "Timing      unknown: this capture has no times"
        else:
            yield f"Duration    {bus.duration / SECOND:,.1f} s"
            rate = f"Load        {bus.bytes_heard * SECOND / bus.duration:,.0f} bytes/s"
            yield rate + self._share_of_the_line(bus) if is_serial else rate
        if bus.cycle_requests:
            seconds = f", {bus.cycle_time / SECOND:.3f} s" if bus.cycle_time else ""
            yield f"Poll cycle  {bus.cycle_requests} requests{seconds}"
        yield ""

    def _share_of_the_line(self, bus: BusStatistics) -> str:
        if self._baud is None:
            return "; give --baud for its share of the line"
        return f", {bus.load(self._baud):.0%} of {self._baud} baud"

    def _units(self, bus: BusStatistics) -> Iterator[str]:
        rows = [_unit_row(number, unit) for number, unit in sorted(bus.units.items())]
        yield from table_lines(("unit", *_COUNTS, "reply ms (min/mean/max)", "exceptions"), rows)
        yield ""

    def _writes(self, log: WriteLog) -> Iterator[str]:
        if not log.recent:
            return
        shown = log.recent
        yield f"Writes that changed a value or failed (the last {len(shown)} of {log.total:,})"
        rows = [
            (
                moment(write.time, self._clock),
                write.master or "the master",
                write.unit,
                write.point,
                "?" if write.before is None else write.before,
                write.value,
                write.status,
            )
            for write in shown
        ]
        yield from table_lines(("time", "by", "unit", "setting", "from", "to", "status"), rows)
        yield ""


def _unit_row(number: int, unit: UnitStatistics) -> tuple[object, ...]:
    counts = unit.requests, unit.ok, unit.timeouts, unit.crc_errors
    return number, *counts, _reply_times(unit), _exceptions(unit)


def _reply_times(unit: UnitStatistics) -> str:
    times = unit.reply_times
    if not times.most:
        return ""
    return "/".join(f"{time / 1000:.1f}" for time in (times.least, times.mean, times.most))


def _exceptions(unit: UnitStatistics) -> str:
    return ", ".join(
        f"{n:,} {exception_name(code)} ({code})" for code, n in unit.exceptions.most_common()
    )
