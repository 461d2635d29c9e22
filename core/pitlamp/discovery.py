"""What discovery finds on a bus: worked out on the edge, and shown on either side."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from pitlamp.documents import to_yaml
from pitlamp.profiles.assets import PlacedAsset, SiteConfig
from pitlamp.profiles.profile import Profile
from pitlamp.profiles.raw_types import ByteOrder, RawType
from pitlamp.tables import Table
from pitlamp.terminal import printable, table_lines


class FoundBlock(BaseModel):
    table: Table
    address: int
    count: int
    reads: int
    writes: int


class FoundValue(BaseModel):
    table: Table
    address: int
    registers: int
    behaviour: str = Field(description="`constant`, `counter`, `flags` or `analogue`.")
    type: RawType
    order: ByteOrder
    confidence: float = Field(description="In the type and order, from 0 to 1.")
    latest: str


class FoundUnit(BaseModel):
    bus: str
    unit: int
    blocks: list[FoundBlock]
    values: list[FoundValue]
    always_zero: int = Field(description="How many further registers were never anything else.")
    matches: dict[str, float] = Field(description="Known profiles that fit, from 0 to 1.")
    draft: Profile


class Discovery(BaseModel):
    cycle_requests: int
    cycle_seconds: float | None
    silent_units: list[int]
    units: list[FoundUnit]

    def draft_configuration(self, source: str | None = None) -> str:
        """For the units of the first bus."""
        units = [unit for unit in self.units if unit.bus == self.units[0].bus]
        profiles = {f"unit-{unit.unit}": unit.draft for unit in units}
        assets = [
            PlacedAsset(source=source, unit=unit.unit, profile=f"unit-{unit.unit}")
            for unit in units
        ]
        return to_yaml(SiteConfig(version=1, assets=assets, profiles=profiles))

    def lines(self) -> Iterator[str]:
        if self.cycle_requests:
            seconds = f" in {self.cycle_seconds:.3f} s" if self.cycle_seconds else ""
            yield f"Poll cycle: {self.cycle_requests} requests{seconds}"
        else:
            yield "No poll was repeated."
        if self.silent_units:
            yield f"Asked, but silent: units {', '.join(map(str, self.silent_units))}"
        for unit in self.units:
            yield ""
            yield from map(printable, _unit_lines(unit))


def _unit_lines(unit: FoundUnit) -> Iterator[str]:
    yield f"== Unit {unit.unit}{f' at {unit.bus}' if unit.bus else ''} =="
    for block in unit.blocks:
        uses = (
            f"{verb} {count:,} times"
            for verb, count in (("read", block.reads), ("written", block.writes))
            if count
        )
        last = block.address + block.count - 1
        yield f"{block.table} {block.address} to {last}: {', '.join(uses)}"
    fits = ", ".join(f"{name} ({score:.0%})" for name, score in unit.matches.items())
    yield f"Known profiles that fit: {fits or 'none'}"

    rows = [
        (
            v.table.point_name(v.address),
            v.behaviour,
            v.type,
            v.order if v.type.registers > 1 else "",
            f"{v.confidence:.0%}",
            v.latest,
        )
        for v in unit.values
    ]
    yield from table_lines(("register", "behaviour", "type", "order", "confidence", "latest"), rows)
    if unit.always_zero:
        yield f"{unit.always_zero} more were always 0"
