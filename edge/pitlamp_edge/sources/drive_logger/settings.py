"""A drive logger's gateway, as the edge's file describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pitlamp.documents import refuse_repeats
from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import RawRead
from pitlamp_edge.ports.settings import PortSettings
from pitlamp_edge.protocols.drive_logger.packets import (
    MOST_NODES,
    ByteOrder,
    Dialect,
    LengthCounts,
    Mode,
)
from pitlamp_edge.protocols.drive_logger.session import Timing
from pitlamp_edge.sources.drive_logger.wiring import Wiring, as_registers, wirings_of
from pitlamp_edge.sources.modbus.settings import RegisterSettings


class DriveLoggerSettings(RegisterSettings, PortSettings):
    kind: Literal["drive_logger"] = "drive_logger"
    baud: int | Literal["auto"] = 115200

    mode: Literal["continuous", "changes"] = "continuous"
    interval: Annotated[float, Field(ge=0.2, le=65)] = 0.2
    check_every: Annotated[float, Field(ge=0.2, le=3600)] = 5
    reply_timeout: Annotated[float, Field(gt=0, le=60)] = 1

    byte_order: ByteOrder = "big"
    length_counts: LengthCounts = "data"

    @model_validator(mode="after")
    def _has_one_line(self) -> Self:
        if self.possible_lines()[1:] or self.port.startswith("tap://"):
            raise ValueError("a gateway is spoken to, so it cannot be on a tap or set to `auto`")
        return self

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        wirings_of(asset)

    def check_writable(self, unit: int, point: Point) -> None:
        raise ValueError(f"the source {self.name} only logs")

    @field_validator("assets")
    @classmethod
    def _nodes_fit(cls, assets: list[Equipment]) -> list[Equipment]:
        nodes = [node for asset in assets for node in wirings_of(asset)]
        refuse_repeats("node", nodes)
        if len(nodes) > MOST_NODES:
            raise ValueError(f"a gateway has {MOST_NODES} nodes, and these need {len(nodes)}")
        return assets

    def with_assets(self, assets: list[Equipment]) -> Self:
        return super().with_assets(self._nodes_fit(assets))

    def raw_reads(self, unit: int) -> list[RawRead]:
        return []

    @property
    def location(self) -> str:
        return self.port

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.byte_order, self.length_counts)

    @property
    def timing(self) -> Timing:
        mode = Mode[self.mode.upper()]
        return Timing(mode, self.interval, self.check_every, self.reply_timeout, self.offline_after)

    @property
    def wirings(self) -> dict[int, Wiring]:
        return {node: each for asset in self.assets for node, each in wirings_of(asset).items()}

    def as_registers(self) -> Self:
        return self.model_copy(update={"assets": [as_registers(each) for each in self.assets]})
