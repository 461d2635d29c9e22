"""Turns blocks of registers into samples, for the values that are worth logging."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from pitlamp.model import Quality, Sample
from pitlamp.profiles.layout import Layout, lay_out
from pitlamp.profiles.point import Point, Value
from pitlamp.profiles.polling import RawRead
from pitlamp.profiles.profile import Profile
from pitlamp.tables import Table
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.modbus.messages import Block
from pitlamp_edge.sources.modbus.freshness import Witness
from pitlamp_edge.sources.values import sample_of


@dataclass(slots=True)
class _Logged:
    value: Value
    time: Microseconds
    registers: tuple[int, ...] | None = None
    """The last that were seen. While they stay the same, nothing needs decoding."""


class _Plan(NamedTuple):
    layout: Layout
    steps: list[tuple[Point, slice, str, bool]]
    """With each point's name, and whether nothing but its own registers can make it news."""


def _plan(
    points: Sequence[Point],
    boards: Set[str],
    raw: Sequence[RawRead] | None,
    table: Table,
    first: int,
    count: int,
) -> _Plan:
    def only_changes_count(point: Point) -> bool:
        is_tied = point.fresh_by or point.board or point.name in boards
        return point.log == "changes" and point.heartbeat is None and not is_tied

    layout = lay_out(points, table, first, count, raw)
    return _Plan(layout, [(p, span, p.name, only_changes_count(p)) for p, span in layout.mapped])


class Plans:
    """What to look for in each block. Units of one type share these, as they take much memory."""

    def __init__(self, profile: Profile | None, raw: Sequence[RawRead] | None) -> None:
        """Of the unmapped addresses, those in `raw` are logged or, without that, all."""
        self.profile, self.raw = profile, raw
        points = profile.all_points if profile else []
        self.boards = {point.board for point in points if point.board}
        # Boards first: whether one is online decides what its inputs in the same reply are worth.
        boards_first = sorted(points, key=lambda point: point.name not in self.boards)
        self.for_block = lru_cache(maxsize=4096)(partial(_plan, boards_first, self.boards, raw))


class ChangeLog:
    """One asset's last logged values."""

    def __init__(self, asset: str, plans: Plans) -> None:
        self.plans = plans
        self._asset = asset
        self._points = plans.profile.all_points if plans.profile else []
        self._abouts = plans.profile.abouts if plans.profile else {}
        self._boards, self._plan = plans.boards, plans.for_block
        relied_on = {point.fresh_by for point in self._points}
        self._witnesses = {p.name: Witness(p) for p in self._points if p.name in relied_on}
        self._in_doubt: set[str] = set()
        """The witnesses that do not vouch for their points."""
        self._unmapped: dict[str, int | None] = {}
        self._logged: dict[str, _Logged] = {}

    def changes(self, block: Block, time: Microseconds, heard: Microseconds) -> list[Sample]:
        """`time` is for the samples. Unlike `heard`, it stands still after the clock steps back."""
        values, logged = block.values, self._logged
        layout, steps = self._plan(block.table, block.address, len(values))
        samples = self._ask_witnesses(block, layout, time, heard) if self._witnesses else []
        for point, span, name, only_changes_count in steps:
            registers, last = values[span], logged.get(name)
            if only_changes_count and last:
                if last.registers != registers:
                    last.registers, value = registers, point.value_of(registers)
                    if point.is_news(value, last.value):
                        last.value, last.time = value, time
                        samples.append(sample_of(self._asset, name, time, value, None))
            elif point.fresh_by in self._in_doubt or (
                point.board and self._is_offline(point.board)
            ):
                samples += self._lose([point], time)
            else:
                samples += self._read(point, registers, time)

        for name, offset in layout.unmapped:
            register = values[offset]
            if self._unmapped.get(name) != register:
                self._unmapped[name] = register
                samples.append(Sample(self._asset, name, time, register))
        return samples

    def unreadable(self, table: Table, first: int, count: int, time: Microseconds) -> list[Sample]:
        """End the values that were logged for a block which the unit no longer gives."""
        layout = self._plan(table, first, count).layout
        samples = self._lose(
            (point for point, _ in layout.mapped if point.name in self._logged), time
        )
        for name, _ in layout.unmapped:
            if self._unmapped.get(name) is not None:
                self._unmapped[name] = None
                samples.append(Sample(self._asset, name, time, None, Quality.BAD))
        return samples

    def refused(self, table: Table, first: int, count: int, time: Microseconds) -> list[Sample]:
        """The same, and points that were never logged are shown to have no reading."""
        mapped = (point for point, _ in self._plan(table, first, count).layout.mapped)
        return self._lose(mapped, time) + self.unreadable(table, first, count, time)

    def end(self, time: Microseconds) -> list[Sample]:
        """This log is being replaced, so none of its values holds any longer."""
        return [
            Sample(self._asset, name, time, None, Quality.STALE)
            for name in (*self._logged, *self._unmapped)
        ]

    def interrupted(self) -> None:
        """What was proved before a break does not count after it, as in the archive."""
        for witness in self._witnesses.values():
            witness.forget()

    def take_proofs_from(self, earlier: "ChangeLog") -> None:
        self._witnesses = earlier._witnesses

    def _ask_witnesses(
        self, block: Block, layout: Layout, time: Microseconds, heard: Microseconds
    ) -> list[Sample]:
        """At every block, as a witness's own may no longer be read."""
        for point, span in layout.mapped:
            if point.name in self._witnesses:
                self._witnesses[point.name].read(block.values[span], heard)

        in_doubt = {name for name, each in self._witnesses.items() if not each.vouches_at(heard)}
        newly, self._in_doubt = in_doubt - self._in_doubt, in_doubt
        if not newly:
            return []
        return self._lose(
            (p for p in self._points if p.fresh_by in newly and p.name in self._logged), time
        )

    def _read(self, point: Point, registers: tuple[int, ...], time: Microseconds) -> list[Sample]:
        last = self._logged.get(point.name)
        is_due = (
            last is None
            or point.log == "every_sample"
            or (point.heartbeat is not None and time - last.time >= point.heartbeat * SECOND)
        )
        if last and not is_due and last.registers == registers:
            return []
        value = point.value_of(registers)
        if last and not is_due and not point.is_news(value, last.value):
            last.registers = registers
            return []

        samples = [self._log(point, value, time, registers)]
        if point.name in self._boards and self._is_offline(point.name):
            inputs = (each for each in self._points if each.board == point.name)
            samples += self._lose((each for each in inputs if each.name in self._logged), time)
        return samples

    def _is_offline(self, board: str) -> bool:
        return board in self._logged and not self._logged[board].value

    def _lose(self, points: Iterable[Point], time: Microseconds) -> list[Sample]:
        samples = []
        for point in points:
            last = self._logged.get(point.name)
            if last is None or last.value is not None:
                samples.append(self._log(point, None, time, None))
        return samples

    def _log(
        self, point: Point, value: Value, time: Microseconds, registers: tuple[int, ...] | None
    ) -> Sample:
        about = None if point.name in self._logged else self._abouts[point.name]
        self._logged[point.name] = _Logged(value, time, registers)
        return sample_of(self._asset, point.name, time, value, about)
