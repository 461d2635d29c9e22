"""A listening source, as the edge's file describes it."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from pitlamp.documents import Integer, Section, refuse_repeats
from pitlamp.model import Name
from pitlamp_edge.files import ProfileReference
from pitlamp_edge.ports.settings import PortSettings


class AssetSettings(Section):
    unit: Annotated[Integer, Field(ge=0, le=255)]
    name: Name | None = None
    profile: ProfileReference | None = None


class ListenerSettings(PortSettings):
    kind: Literal["modbus_listener"] = "modbus_listener"
    name: Name = "bus"
    asset_prefix: Annotated[str, Field(pattern=r"^[\w .-]{0,60}$")] = ""
    assets: list[AssetSettings] = Field(default_factory=list)
    reply_timeout: Annotated[float, Field(gt=0, le=600)] = 5
    offline_after: Annotated[int, Field(ge=1)] = 3
    stale_after: Annotated[float, Field(gt=0, le=7 * 86400)] = 60
    diagnose_every: Annotated[float, Field(ge=1, le=86400)] = 60

    @field_validator("assets")
    @classmethod
    def _units_differ(cls, assets: list[AssetSettings]) -> list[AssetSettings]:
        refuse_repeats("unit", [asset.unit for asset in assets])
        return assets

    def asset(self, unit: int) -> AssetSettings:
        listed = (asset for asset in self.assets if asset.unit == unit)
        return next(listed, None) or AssetSettings(unit=unit)

    def asset_name(self, unit: int) -> str:
        return self.asset(unit).name or f"{self.asset_prefix}unit-{unit}"

    def all_names(self) -> list[str]:
        """Every asset name that this source may ever use, its own among them."""
        return [self.name, *map(self.asset_name, range(256))]
