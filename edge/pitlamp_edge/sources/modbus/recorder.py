"""Turns what happens on one bus into samples: values, and who is online."""

from dataclasses import dataclass, field

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.modbus.messages import (
    GATEWAY_EXCEPTIONS,
    Block,
    Span,
    Status,
    Transaction,
)
from pitlamp_edge.sources.modbus.changes import ChangeLog, Plans
from pitlamp_edge.sources.modbus.settings import RegisterSettings
from pitlamp_edge.sources.presence import Presence, State
from pitlamp_edge.sources.timeline import Timeline


@dataclass
class _Unit:
    name: str
    values: ChangeLog
    last_asked: Microseconds = 0
    misses: int = 0
    failures: dict[Span, int] = field(default_factory=dict)
    """For each read that has once succeeded: how often in a row it has failed since."""


class Recorder:
    def __init__(self, settings: RegisterSettings, timeline: Timeline) -> None:
        self._settings = settings
        self._timeline = timeline
        self._units: dict[int, _Unit] = {}
        self._presence = Presence(timeline)

    def listening(self, now: Microseconds) -> list[Sample]:
        return self._presence.set(self._settings.name, State.ANSWERING, now)

    def port_lost(self, now: Microseconds) -> list[Sample]:
        return self._presence.set(self._settings.name, State.SILENT, now) + self._forget_units(now)

    def interrupted(self, now: Microseconds) -> list[Sample]:
        """The port may be well, but nothing is being recorded."""
        return self._presence.set(self._settings.name, State.UNKNOWN, now) + self._forget_units(now)

    def reconfigure(self, settings: RegisterSettings, now: Microseconds) -> list[Sample]:
        """Units whose description has changed start afresh. The others do not notice."""
        old, self._settings, samples = self._settings, settings, []
        changed = [n for n in self._units if old.asset(n).as_logged != settings.asset(n).as_logged]
        for address in changed:
            unit = self._units.pop(address)
            samples += unit.values.end(self._timeline.stamp(now))
            samples += self._presence.set(unit.name, State.UNKNOWN, now)
        return samples

    def take_proofs_from(self, earlier: "Recorder") -> None:
        """What it knew of which values are fresh. Its settings must be the same."""
        for address, unit in earlier._units.items():
            self._unit(address).values.take_proofs_from(unit.values)

    def tick(self, now: Microseconds) -> list[Sample]:
        """Nothing is known of a unit that the master has stopped asking."""
        asked_before = now - self._settings.stale_after * SECOND
        quiet = [unit for unit in self._units.values() if unit.last_asked < asked_before]
        return [
            sample for unit in quiet for sample in self._presence.set(unit.name, State.UNKNOWN, now)
        ]

    def record(self, transaction: Transaction, now: Microseconds) -> list[Sample]:
        if transaction.status is Status.BROADCAST:
            return []  # nobody confirms it, so no unit is known to hold its values

        request, time = transaction.request, transaction.reply_time or transaction.time or now
        read = request.span if request.unpack else None
        if transaction.status is Status.NO_RESPONSE or transaction.exception in GATEWAY_EXCEPTIONS:
            return self.missed(request.unit, read, time)

        unit, samples = self._unit(request.unit), self.answered(request.unit, time)
        if transaction.status is not Status.OK:
            return samples + self._failed(unit, read, time)
        if read:
            unit.failures[read] = 0
        for block in (request.written, transaction.read):  # function 23 writes first
            if block:
                samples += self.values(request.unit, block, time)
        return samples

    def values(self, address: int, block: Block, time: Microseconds) -> list[Sample]:
        return self._unit(address).values.changes(block, self._timeline.stamp(time), time)

    def answered(self, address: int, time: Microseconds) -> list[Sample]:
        unit = self._unit(address)
        unit.last_asked, unit.misses = time, 0
        return self._presence.set(unit.name, State.ANSWERING, time)

    def missed(self, address: int, read: Span | None, time: Microseconds) -> list[Sample]:
        unit = self._unit(address)
        unit.last_asked, unit.misses = time, unit.misses + 1
        if unit.misses >= self._settings.offline_after:
            return self._presence.set(unit.name, State.SILENT, time)
        return self._failed(unit, read, time)

    def refused(self, address: int, read: Span, time: Microseconds) -> list[Sample]:
        """The unit says that it has no such addresses, though its profile does."""
        return self._unit(address).values.refused(*read, self._timeline.stamp(time))

    def _failed(self, unit: _Unit, read: Span | None, time: Microseconds) -> list[Sample]:
        """A unit can stay online while one of its blocks fails. Those values must not hold."""
        if read is None or read not in unit.failures:
            return []
        unit.failures[read] += 1
        if unit.failures[read] < self._settings.offline_after:
            return []
        return unit.values.unreadable(*read, self._timeline.stamp(time))

    def _unit(self, address: int) -> _Unit:
        if address not in self._units:
            name = self._settings.asset_name(address)
            self._units[address] = _Unit(name, ChangeLog(name, self._plans_for(address)))
            self._presence.describe(name, self._settings.asset_about(address))
        return self._units[address]

    def _plans_for(self, address: int) -> Plans:
        profile, raw = self._settings.asset(address).profile, self._settings.raw_reads(address)
        known = (unit.values.plans for unit in self._units.values())
        alike = (plans for plans in known if plans.profile is profile and plans.raw == raw)
        return next(alike, None) or Plans(profile, raw)

    def _forget_units(self, now: Microseconds) -> list[Sample]:
        samples = []
        for unit in self._units.values():
            unit.misses = 0
            unit.values.interrupted()
            samples += self._presence.set(unit.name, State.UNKNOWN, now)
        return samples
