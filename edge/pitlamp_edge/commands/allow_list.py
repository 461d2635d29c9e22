"""The one way to write to equipment. Its entries are in the edge's own file."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from pitlamp.commands import Exact
from pitlamp.documents import Section
from pitlamp.model import Name
from pitlamp.profiles.point import Point, Value
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import NotDoneError, Source


class AllowedWrite(Section):
    asset: Name
    point: Name
    min: Exact
    max: Exact

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min > self.max:
            raise ValueError("min is above max")
        return self


class Target(NamedTuple):
    source: str
    unit: int
    point: Point


def find_target(sources: Iterable[SourceSettings], asset: str, point: str) -> Target:
    """Raises ValueError if there is no such point, or it cannot be written."""
    for source in sources:
        if (unit := source.unit_named(asset)) is None:
            continue
        found = next((each for each in source.asset(unit).points if each.name == point), None)
        if found is None:
            raise ValueError(f"{asset} has no point {point!r}")
        source.check_writable(unit, found)
        if found.access != "write":
            raise ValueError(f"the profile of {asset} does not give {point!r} `access: write`")
        return Target(source.name, unit, found)
    raise ValueError(f"there is no asset {asset!r}")


class AllowList:
    def __init__(
        self,
        entries: Sequence[AllowedWrite],
        in_the_file: Sequence[SourceSettings],
        running: Sequence[Source[Any]],
    ) -> None:
        self.entries = {(entry.asset, entry.point): entry for entry in entries}
        self._targets = {names: find_target(in_the_file, *names) for names in self.entries}
        self._sources = {source.wanted.name: source for source in running}

    def check(self, asset: str, point: str, value: Decimal) -> Target:
        """Raises NotDoneError, with the reason, unless this write may go ahead."""
        try:
            running = find_target((each.wanted for each in self._sources.values()), asset, point)
        except ValueError as error:
            raise NotDoneError(str(error)) from None

        entry = self.entries.get((asset, point))
        if entry is None:
            raise NotDoneError(f"the edge's allow-list has no entry for {point!r} of {asset}")
        if not (value.is_finite() and entry.min <= value <= entry.max):
            raise NotDoneError(f"the edge allows {entry.min:f} to {entry.max:f}, and not {value}")

        # Otherwise the centre could aim an allowed name at any register, by pushing a profile.
        target = self._targets[asset, point]
        if running[:2] != target[:2] or running.point.on_the_wire != target.point.on_the_wire:
            raise NotDoneError(
                f"the centre's configuration gives {point!r} another place or scale "
                "than the edge's own file does"
            )
        return target

    def write(self, asset: str, point: str, value: Decimal, deadline: float) -> Value:
        """Gives what is read back. Raises NotDoneError or UnknownOutcomeError."""
        target = self.check(asset, point, value)
        return self._sources[target.source].write(target.unit, target.point, value, deadline)
