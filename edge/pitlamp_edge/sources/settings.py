"""What the edge's file says of a source of any kind."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from pitlamp.documents import Section, refuse_repeats
from pitlamp.model import About, Name
from pitlamp.profiles.assets import Asset, Equipment, find_profile
from pitlamp.profiles.point import Point


def _looked_up(asset: object, info: ValidationInfo) -> Equipment:
    if isinstance(asset, Equipment):
        return asset
    return Equipment.of(Asset.model_validate(asset), lambda name: find_profile(name, info.context))


class SourceSettings(Section):
    only_listens: ClassVar[bool] = False

    kind: str
    name: Name = "bus"
    # As a count in the pattern, the length would cost megabytes: \w is all of Unicode's letters.
    asset_prefix: Annotated[str, Field(max_length=60, pattern=r"^[\w .-]*$")] = ""
    assets: list[Annotated[Equipment, BeforeValidator(_looked_up)]] = Field(default_factory=list)

    @property
    @abstractmethod
    def location(self) -> str:
        """Its port or address, which no other source of this edge may use."""

    @classmethod
    def check_asset(cls, asset: Equipment) -> None:
        """Raises ValueError if this kind of source cannot read it."""
        for point in asset.points:
            if point.node:
                raise ValueError(f"{point.name} has a node, which this kind of source cannot read")

    def check_writable(self, unit: int, point: Point) -> None:
        """Raises ValueError if this source could never write it."""
        if self.only_listens:
            raise ValueError(f"the source {self.name} only listens")

    @field_validator("assets")
    @classmethod
    def _assets_fit(cls, assets: list[Equipment]) -> list[Equipment]:
        refuse_repeats("unit", [asset.unit for asset in assets])
        for asset in assets:
            cls.check_asset(asset)
        return assets

    def with_assets(self, assets: list[Equipment]) -> Self:
        return self.model_copy(update={"assets": self._assets_fit(assets)})

    def asset(self, unit: int) -> Equipment:
        listed = (asset for asset in self.assets if asset.unit == unit)
        return next(listed, None) or Equipment(unit=unit)

    def asset_name(self, unit: int) -> str:
        return self.asset(unit).name or f"{self.asset_prefix}unit-{unit}"

    def asset_about(self, unit: int) -> About:
        """For the first sample of its `online` point."""
        asset = self.asset(unit)
        return About(source=self.name, duty=asset.duty, equipment=asset.profile_name)

    def unit_named(self, name: str) -> int | None:
        return next((unit for unit in range(256) if self.asset_name(unit) == name), None)

    def all_names(self) -> list[str]:
        """Every asset name that this source may ever use, its own among them."""
        return [self.name, *map(self.asset_name, range(256))]

    def summary(self) -> str:
        return self.location
