"""A bus tap, as the edge's file describes it."""

from typing import Literal, Self

from pydantic import model_validator

from pitlamp_edge.ports.settings import LineSetting, PortSettings
from pitlamp_edge.protocols import tap_link
from pitlamp_edge.sources.modbus.settings import BusSettings

_FASTEST_BUS = 230_400


class TapSettings(BusSettings):
    """`port` leads to the tap. The baud rate, parity and framing are those of the bus."""

    only_listens = True

    kind: Literal["bus_tap"] = "bus_tap"

    @model_validator(mode="after")
    def _suits_a_tap(self) -> Self:
        if "://" in self.port:
            raise ValueError("a bus tap's port is a serial device, such as /dev/ttyUSB0")
        if "auto" in (self.baud, self.parity):
            raise ValueError("a bus tap cannot detect the baud rate or parity: give both")
        if self.line.baud > _FASTEST_BUS:
            raise ValueError(f"a bus tap listens at up to {_FASTEST_BUS} baud")
        return self

    @property
    def line(self) -> LineSetting:
        return self.possible_lines()[0]

    @property
    def link(self) -> PortSettings:
        return PortSettings(port=self.port, baud=tap_link.BAUD)
