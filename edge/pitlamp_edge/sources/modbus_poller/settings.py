"""A polling source, as the edge's file describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.encoding import check_encodable
from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import RawRead
from pitlamp_edge.polling.planning import plan_reads
from pitlamp_edge.polling.scheduler import Timing
from pitlamp_edge.polling.stations import Station
from pitlamp_edge.polling.wire_time import WireTime
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.modbus_poller.cyclic_writes import CyclicWrite

_Seconds = Annotated[float, Field(ge=0, le=86400)]
_Count = Annotated[int, Field(ge=1, le=1000)]
_USUAL = Timing()


class PollerSettings(BusSettings):
    kind: Literal["modbus_poller"] = "modbus_poller"
    framing: Literal["rtu", "ascii", "tcp"] = "rtu"  # type: ignore[assignment]
    reply_timeout: Annotated[float, Field(gt=0, le=60)] = 1
    stale_after: Annotated[float, Field(gt=0, le=7 * 86400)] = 3600
    latest_reply: _Seconds = 60
    listen_for: _Seconds = 5
    repeaters: Annotated[int, Field(ge=0, le=8)] = 0
    turnaround: Annotated[float, Field(ge=0, le=60)] = 0.01

    poll_every: _Seconds = _USUAL.poll_every
    report_every: _Seconds = _USUAL.report_every
    display_after: _Count = _USUAL.display_after
    fault_after: Annotated[float, Field(gt=0, le=86400)] = _USUAL.fault_after
    fault_rounds: _Count = _USUAL.fault_rounds
    cyclic_writes: list[CyclicWrite] = Field(default_factory=list, max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _tcp_on_a_network(cls, given: Any) -> Any:
        is_network = isinstance(given, dict) and str(given.get("port")).startswith("tcp://")
        return {"framing": "tcp"} | given if is_network else given

    @field_validator("cyclic_writes")
    @classmethod
    def _to_this_files_units(
        cls, writes: list[CyclicWrite], info: ValidationInfo
    ) -> list[CyclicWrite]:
        """Fixed now, so that the centre cannot have more units written to by adding assets."""
        listed = [asset.unit for asset in info.data.get("assets", [])]
        return [
            each.model_copy(update={"units": listed}) if each.units is None else each
            for each in writes
        ]

    @model_validator(mode="after")
    def _can_be_polled(self) -> Self:
        if self.port.startswith("tap://"):
            raise ValueError("a tap only listens, so it cannot be polled through")
        if "auto" in (self.baud, self.parity):
            raise ValueError("a poller must be told its baud rate and parity")
        if self.framing == "tcp" and not self.port.startswith("tcp://"):
            raise ValueError("`framing: tcp` needs a port such as tcp://HOST:502")
        self._refuse_broadcasts(self.assets)
        return self

    def with_assets(self, assets: list[Equipment]) -> Self:
        self._refuse_broadcasts(assets)
        return super().with_assets(assets)

    def _refuse_broadcasts(self, assets: list[Equipment]) -> None:
        if self.framing != "tcp" and any(asset.unit == 0 for asset in assets):
            raise ValueError("unit 0 is the broadcast address, which never answers")

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        super().check_asset(asset)
        if not (asset.points or asset.reads):
            raise ValueError(f"unit {asset.unit} has nothing to poll: give it a profile or `reads`")
        for point in asset.points:
            if len(point.addresses) > asset.quirks.max_registers:
                raise ValueError(f"{point.name} is longer than its device's max_registers")

    def check_writable(self, unit: int, point: Point) -> None:
        check_encodable(point)

    def raw_reads(self, unit: int) -> list[RawRead]:
        return self.asset(unit).reads

    def summary(self) -> str:
        line = self.port if self.framing == "tcp" else super().summary()
        return f"{line}, polled as Modbus {self.framing.upper()}"

    @property
    def timing(self) -> Timing:
        return Timing(*(getattr(self, name) for name in Timing._fields))

    @property
    def wire_time(self) -> WireTime:
        byte = 0 if self.framing == "tcp" else 1 / self.possible_lines()[0].bytes_a_second
        return WireTime(byte, self.repeaters, self.turnaround, self.framing == "ascii")

    def station(self, asset: Equipment) -> Station:
        overhead = self.wire_time.request_overhead
        return Station(
            asset.unit,
            plan_reads(asset, "cyclic", overhead),
            plan_reads(asset, "report", overhead),
            [each for each in self.cyclic_writes if asset.unit in (each.units or ())],
        )
