"""A listening source, as the edge's file describes it."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from pitlamp.documents import refuse_repeats
from pitlamp.model import Name
from pitlamp.profiles.assets import Asset, Equipment, find_profile
from pitlamp_edge.ports.settings import PortSettings


def _looked_up(asset: object, info: ValidationInfo) -> Equipment:
    if isinstance(asset, Equipment):
        return asset
    return Equipment.of(Asset.model_validate(asset), lambda name: find_profile(name, info.context))


class ListenerSettings(PortSettings):
    kind: Literal["modbus_listener"] = "modbus_listener"
    name: Name = "bus"
    asset_prefix: Annotated[str, Field(pattern=r"^[\w .-]{0,60}$")] = ""
    assets: list[Annotated[Equipment, BeforeValidator(_looked_up)]] = Field(default_factory=list)
    reply_timeout: Annotated[float, Field(gt=0, le=600)] = 5
    offline_after: Annotated[int, Field(ge=1)] = 3
    stale_after: Annotated[float, Field(gt=0, le=7 * 86400)] = 60
    diagnose_every: Annotated[float, Field(ge=1, le=86400)] = 60

    @field_validator("assets")
    @classmethod
    def _units_differ(cls, assets: list[Equipment]) -> list[Equipment]:
        refuse_repeats("unit", [asset.unit for asset in assets])
        return assets

    def with_assets(self, assets: list[Equipment]) -> Self:
        return self.model_copy(update={"assets": self._units_differ(assets)})

    def asset(self, unit: int) -> Equipment:
        listed = (asset for asset in self.assets if asset.unit == unit)
        return next(listed, None) or Equipment(unit=unit)

    def asset_name(self, unit: int) -> str:
        return self.asset(unit).name or f"{self.asset_prefix}unit-{unit}"

    def all_names(self) -> list[str]:
        """Every asset name that this source may ever use, its own among them."""
        return [self.name, *map(self.asset_name, range(256))]
