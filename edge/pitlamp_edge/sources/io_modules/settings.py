"""A bus of I/O modules, as the edge's file describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pitlamp.documents import Integer, Section, refuse_repeats
from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.encoding import check_encodable
from pitlamp.profiles.point import Point
from pitlamp.tables import Table
from pitlamp_edge.protocols.io_modules import plain
from pitlamp_edge.sources.modbus.settings import RegisterSettings

KIND_OF = {
    Table.INPUT: plain.ANALOGUE_IN,
    Table.DISCRETE: plain.DIGITAL_IN,
    Table.COIL: plain.DIGITAL_OUT,
    Table.HOLDING: plain.ANALOGUE_OUT,
}
"""A profile's table says which kind of module it is for, and its addresses are the ports."""

_ADDRESSES = range(3, 120)


def table_of(asset: Equipment) -> Table:
    return asset.points[0].table


class Outputs(Section):
    """What one module's outputs do when the host goes quiet."""

    unit: Integer
    safe: Literal["hold"] | list[Integer]
    after: Annotated[float, Field(ge=0.5, le=60)] = 5

    @property
    def kind(self) -> plain.Kind:
        """Not from its asset, which the centre may replace."""
        return plain.ANALOGUE_OUT if len(self.safe) == 2 else plain.DIGITAL_OUT


class IoSettings(RegisterSettings):
    kind: Literal["io_modules"] = "io_modules"
    port: Annotated[str, Field(pattern=r"^/[^\x00]+$")]
    poll_every: Annotated[float, Field(ge=0.01, le=3600)] = 0.1
    tries: Annotated[int, Field(ge=1, le=10)] = 3
    write_command: Annotated[Integer, Field(ge=0, le=255)] = 0
    outputs: list[Outputs] = Field(default_factory=list)

    @property
    def location(self) -> str:
        return self.port

    def summary(self) -> str:
        return f"{self.port}, I²C I/O modules"

    @model_validator(mode="after")
    def _outputs_fit(self) -> Self:
        refuse_repeats("in `outputs`, unit", [each.unit for each in self.outputs])
        kinds = {asset.unit: KIND_OF[table_of(asset)] for asset in self.assets}
        for each in self.outputs:
            kind = kinds.get(each.unit)
            if kind is None or kind not in (plain.ANALOGUE_OUT, plain.DIGITAL_OUT):
                raise ValueError(f"`outputs` has unit {each.unit}, which is no output module here")
            if each.safe != "hold" and not (
                len(each.safe) == len(kind.ports) and all(0 <= v <= kind.highest for v in each.safe)
            ):
                raise ValueError(
                    f"the safe state of unit {each.unit} must be "
                    f"{len(kind.ports)} values from 0 to {kind.highest}, one for each port"
                )
        return self

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        super().check_asset(asset)
        if asset.unit not in _ADDRESSES:
            raise ValueError(f"unit {asset.unit} is no module's I²C address: those are 3 to 119")
        if asset.reads or not asset.points:
            raise ValueError(f"unit {asset.unit} needs a profile, such as io-analogue-in, alone")
        kind = KIND_OF[table_of(asset)]
        for point in asset.points:
            if point.table is not table_of(asset):
                raise ValueError(f"unit {asset.unit} is one module, so its points share one table")
            if len(point.addresses) > 1 or point.address not in kind.ports:
                raise ValueError(
                    f"{point.name} must be one port of its {kind.name} module: "
                    f"an address from 1 to {kind.ports[-1]}, and a type of 16 bits at most"
                )

    def check_writable(self, unit: int, point: Point) -> None:
        check_encodable(point)
        if all(each.unit != unit for each in self.outputs):
            raise ValueError(
                f"unit {unit} has no safe state: give it one under the source's `outputs`"
            )
