"""Turns blocks of registers into samples, for the values that have changed."""

from decimal import Decimal
from functools import lru_cache, partial

from pitlamp.model import Quality, Sample
from pitlamp.profiles import Point, Profile
from pitlamp.tables import Table
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.modbus.messages import Block
from pitlamp_edge.sources.modbus_listener.layout import lay_out


class ChangeLog:
    """One asset's last logged values."""

    def __init__(self, asset: str, profile: Profile | None) -> None:
        self._asset = asset
        self._layout = lru_cache(maxsize=256)(partial(lay_out, profile.points if profile else []))
        self._unmapped: dict[str, int] = {}
        self._registers: dict[str, tuple[int, ...]] = {}
        self._logged: dict[str, Decimal | None] = {}

    def changes(self, block: Block, time: Microseconds) -> list[Sample]:
        layout = self._layout(block.table, block.address, len(block.values))
        samples = []

        for point, span in layout.mapped:
            registers = block.values[span]
            if self._registers.get(point.name) != registers:
                self._registers[point.name] = registers
                samples += self._if_past_deadband(point, point.value_of(registers), time)

        for name, offset in layout.unmapped:
            value = block.values[offset]
            if self._unmapped.get(name) != value:
                self._unmapped[name] = value
                samples.append(Sample(self._asset, name, time, value))
        return samples

    def unreadable(self, table: Table, first: int, count: int, time: Microseconds) -> list[Sample]:
        """End the values that were logged for a block which the unit no longer gives."""
        layout = self._layout(table, first, count)
        samples = []
        for point, _ in layout.mapped:
            if self._registers.pop(point.name, None) is not None:
                samples += self._if_past_deadband(point, None, time)
        for name, _ in layout.unmapped:
            if self._unmapped.pop(name, None) is not None:
                samples.append(Sample(self._asset, name, time, None, Quality.BAD))
        return samples

    def _if_past_deadband(
        self, point: Point, value: Decimal | None, time: Microseconds
    ) -> list[Sample]:
        if point.name in self._logged and _is_near(value, self._logged[point.name], point.deadband):
            return []
        self._logged[point.name] = value
        if value is None:
            return [Sample(self._asset, point.name, time, None, Quality.BAD, point.unit)]
        # Adding zero turns the -0.0 of a negative scale into 0.0.
        return [Sample(self._asset, point.name, time, float(value) + 0.0, unit=point.unit)]


def _is_near(value: Decimal | None, logged: Decimal | None, deadband: Decimal) -> bool:
    if value is None or logged is None:
        return value is logged
    return abs(value - logged) <= deadband
