"""A sensor board's link, as the edge's file describes it."""

from typing import Literal, Self

from pydantic import model_validator

from pitlamp.profiles.assets import Equipment
from pitlamp.tables import Table
from pitlamp_edge.ports.settings import PortSettings
from pitlamp_edge.sources.modbus.settings import RegisterSettings

BOARD = 1
"""The unit of the link's one asset."""

REGISTERS_A_VARIABLE = 2


class HartSensorSettings(RegisterSettings, PortSettings):
    only_listens = True

    kind: Literal["hart_sensor"] = "hart_sensor"
    baud: int | Literal["auto"] = 38400

    @model_validator(mode="after")
    def _needs_no_modbus(self) -> Self:
        if "auto" in (self.baud, self.parity):
            raise ValueError("baud rate and parity are detected only on Modbus; 38400 8N1 is usual")
        if self.port.startswith("tap://") or self.framing != "rtu":
            raise ValueError("`tap://` and `framing` are for Modbus, which this link is not")
        return self

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        super().check_asset(asset)
        if asset.unit != BOARD:
            raise ValueError(f"this link has one board, which is unit {BOARD}")
        for point in asset.points:
            if point.table is not Table.INPUT or point.address >= 256 * REGISTERS_A_VARIABLE:
                raise ValueError(
                    f"{point.name} is in no variable: variable N is input registers 2N and 2N + 1"
                )

    @property
    def location(self) -> str:
        return self.port

    def summary(self) -> str:
        return f"{self.port}, {self.possible_lines()[0]}, a WirelessHART sensor board"
