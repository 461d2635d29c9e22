"""The master of one I²C bus: it polls modules, feeds watchdogs and writes, all in one thread."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from decimal import Decimal
from functools import partial

from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.point import Point, Value
from pitlamp_edge.clock import wall_time
from pitlamp_edge.sources.io_modules.attempts import FAILURES, Attempts
from pitlamp_edge.sources.io_modules.bus import (
    REST_AFTER_STALLS_SECONDS,
    Bus,
    SilenceError,
    StalledError,
)
from pitlamp_edge.sources.io_modules.errands import Errands
from pitlamp_edge.sources.io_modules.module import Module
from pitlamp_edge.sources.io_modules.sampling import Readings, Sampling, ports_of
from pitlamp_edge.sources.io_modules.settings import KIND_OF, IoSettings, table_of
from pitlamp_edge.sources.io_modules.watchdog import Watchdog
from pitlamp_edge.sources.io_modules.writing import count_for, write_until_held
from pitlamp_edge.sources.linked import LinkedSource
from pitlamp_edge.sources.source import NotDoneError, Outlets

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1


class Host(LinkedSource[IoSettings]):
    def __init__(self, settings: IoSettings, outlets: Outlets) -> None:
        self._sampling = Sampling(settings, outlets.timeline)
        super().__init__(settings, outlets, self._sampling.recorder)
        self._errands = Errands()
        self._attempts: dict[int, Attempts] = defaultdict(lambda: Attempts(settings.tries))
        self._watchdogs = {
            each.unit: Watchdog(settings.name, each, self._attempts[each.unit])
            for each in settings.outputs
            if each.safe != "hold"
        }
        self._modules: dict[int, Module] = {}
        self._due: dict[int, float] = defaultdict(float)
        self._troubles: dict[int, str] = {}
        """Of the modules that gave no value at their last turn."""

    def read_now(self, unit: int, deadline: float) -> None:
        self._errands.have_done(partial(self._read_now, unit), deadline)

    def write(self, unit: int, point: Point, value: Decimal, deadline: float) -> Value:
        try:
            self.wanted.check_writable(unit, point)
            count = count_for(point, value)
        except ValueError as error:
            raise NotDoneError(str(error)) from None
        work = partial(self._write, unit, point, count, deadline)
        return point.value_of([self._errands.have_done(work, deadline)])

    def _use_link(self, is_over: Callable[[], bool]) -> None:
        with closing(Bus(self._settings.port)) as bus:
            self._opened()
            self._modules.clear()
            while not is_over():
                self._errands.do_one(bus, patience=self._take_a_turn(bus) - time.monotonic())

    def _take_a_turn(self, bus: Bus) -> float:
        """At most one module, so that watchdogs and writes wait little. Gives the next's time."""
        now = time.monotonic()
        for unit, watchdog in self._watchdogs.items():
            if watchdog.due <= now:
                self._feed(bus, unit)
        times = [now + _LOOK_SECONDS, *(each.due for each in self._watchdogs.values())]

        if self._is_ready_to_record(wall_time()):
            assets = self._settings.assets
            first = min(assets, key=lambda asset: self._due[asset.unit], default=None)
            if first and self._due[first.unit] <= now:
                self._poll(bus, first)
            times += (self._due[asset.unit] for asset in assets)
            self._put(self._sampling.figures(self._settings, self._attempts, self._watchdogs))
        return min(times)

    def _feed(self, bus: Bus, unit: int) -> None:
        watchdog = self._watchdogs[unit]
        before = watchdog.figures()
        watchdog.feed(bus, time.monotonic())
        if watchdog.figures() != before:  # its outputs may have moved
            self._due[unit] = 0

    def _poll(self, bus: Bus, asset: Equipment) -> Readings:
        unit, readings, trouble = asset.unit, {}, ""
        self._due[unit] = time.monotonic() + self._settings.poll_every
        for port in ports_of(asset):
            try:
                readings[port] = self._module(bus, asset).read(port)
            except FAILURES as error:
                trouble = str(error)
                if isinstance(error, StalledError) and unit in self._troubles:
                    self._due[unit] = max(
                        self._due[unit], time.monotonic() + REST_AFTER_STALLS_SECONDS
                    )
                if isinstance(error, SilenceError):
                    break

        if readings:
            self._troubles.pop(unit, None)
        else:
            if unit not in self._troubles:
                log.warning("%s: unit %d gives no value: %s", self._settings.name, unit, trouble)
            self._troubles[unit] = trouble
        if not self._outlets.intake.is_full:
            self._put(self._sampling.of_turn(asset, readings))
        return readings

    def _read_now(self, unit: int, bus: Bus) -> None:
        asset = self._asset(unit)
        if self._outlets.intake.is_full:
            raise NotDoneError("the edge has no room for samples")
        if len(self._poll(bus, asset)) < len(ports_of(asset)):
            trouble = self._troubles.get(unit, "some of its ports give no value")
            raise NotDoneError(f"unit {unit} cannot be read: {trouble}")

    def _write(self, unit: int, point: Point, count: int, deadline: float, bus: Bus) -> int:
        asset, port = self._asset(unit), point.address
        if table_of(asset) is not point.table:
            raise NotDoneError(f"unit {unit} has become another kind of module")
        write_once = self._way_to_write(bus, asset, port, count)
        try:
            held = write_until_held(count, write_once, self._attempts[unit], deadline)
        finally:
            for each in self._settings.assets:  # inputs may follow the output
                if each.unit not in self._troubles:
                    self._due[each.unit] = min(self._due[each.unit], time.monotonic())
        if not self._outlets.intake.is_full:
            self._put(self._sampling.of_values(asset, {port: held}))
        return held

    def _way_to_write(
        self, bus: Bus, asset: Equipment, port: int, count: int
    ) -> Callable[[], int | None]:
        """Raises NotDoneError unless the right module is there, with its watchdog running."""
        if watchdog := self._watchdogs.get(asset.unit):
            self._feed(bus, asset.unit)
            if watchdog.trouble:
                raise NotDoneError(f"unit {asset.unit} has no running watchdog: {watchdog.trouble}")
            return partial(watchdog.write, bus, port, count)

        module = self._module(bus, asset)
        try:
            module.read(port)
        except FAILURES as error:
            raise NotDoneError(f"unit {asset.unit} cannot be read: {error}") from None
        return partial(module.write, port, count, self._settings.write_command)

    def _asset(self, unit: int) -> Equipment:
        self._is_ready_to_record(wall_time())
        asset = self._settings.asset(unit)
        if not asset.points:
            raise NotDoneError(f"the source {self._settings.name} has no unit {unit}")
        return asset

    def _module(self, bus: Bus, asset: Equipment) -> Module:
        unit, kind = asset.unit, KIND_OF[table_of(asset)]
        if unit not in self._modules or self._modules[unit].kind is not kind:
            self._modules[unit] = Module(bus, unit, kind, self._attempts[unit])
        return self._modules[unit]

    def _lose_link(self, trouble: str) -> None:
        super()._lose_link(trouble)
        self._errands.turn_away(trouble)
