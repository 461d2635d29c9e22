"""A Modbus bus, as the edge's file describes it."""

from typing import Annotated

from pydantic import Field

from pitlamp.profiles.polling import RawRead
from pitlamp_edge.ports.settings import PortSettings
from pitlamp_edge.sources.settings import SourceSettings


class RegisterSettings(SourceSettings):
    """Of a source whose values come as blocks of registers, on Modbus or not."""

    offline_after: Annotated[int, Field(ge=1, le=10_000)] = 3
    stale_after: Annotated[float, Field(gt=0, le=7 * 86400)] = 60
    diagnose_every: Annotated[float, Field(ge=1, le=86400)] = 60

    def raw_reads(self, unit: int) -> list[RawRead] | None:
        """The unmapped addresses that are logged; None for all that are heard."""
        return None


class BusSettings(RegisterSettings, PortSettings):
    """A source with these has a raw archive, and can be watched in the bus view."""

    reply_timeout: Annotated[float, Field(gt=0, le=600)] = 5

    @property
    def location(self) -> str:
        return self.port

    def summary(self) -> str:
        lines = self.possible_lines()
        return f"{self.port}, {'detected' if lines[1:] else lines[0]}"
