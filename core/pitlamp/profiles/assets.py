"""Which equipment is at which address: in the edge's own file, or kept at the centre."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pitlamp.documents import Integer, Section, Surroundings, Version1, refuse_repeats, to_yaml
from pitlamp.health.rules import Rule
from pitlamp.model import Name
from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import Quirks, RawRead
from pitlamp.profiles.profile import Profile, shipped_names, shipped_profile

MOST_ASSETS = 10_000


class Asset(Section):
    unit: Annotated[Integer, Field(ge=0, le=255)]
    name: Name | None = None
    duty: Name | None = Field(None, description="What the machine does, such as Shearer.")
    profile: str | None = None
    overrides: dict[str, dict[str, Any]] = Field(default_factory=dict, description="By point name.")
    reads: list[RawRead] = Field(default_factory=list, max_length=1000, description="For a poller.")


class PlacedAsset(Asset):
    source: Name | None = Field(None, description="Needed only if the edge has several.")
    rules: list[Rule] = Field(default_factory=list, description="Beside those of its profile.")

    def is_called(self, name: str, source: str) -> bool:
        if self.name:
            return self.name == name
        return name.endswith(f"unit-{self.unit}") and self.source in (None, source)


class Equipment(Section):
    """An asset with its profile looked up, and its overrides applied."""

    unit: int
    name: str | None = None
    duty: str = ""
    profile_name: str = ""
    profile: Profile | None = None
    reads: list[RawRead] = Field(default_factory=list)

    @property
    def points(self) -> list[Point]:
        """With the flags of each."""
        return self.profile.all_points if self.profile else []

    @property
    def quirks(self) -> Quirks:
        return self.profile.quirks if self.profile else Quirks()

    @property
    def as_logged(self) -> object:
        """All that bears on samples. Rules do not."""
        points = self.profile and self.profile.points
        return self.name, self.duty, self.profile_name, points, self.reads

    @classmethod
    def of(cls, asset: Asset, find: Callable[[str], Profile]) -> Self:
        if asset.overrides and not asset.profile:
            raise ValueError(f"unit {asset.unit} has overrides, but no profile")
        return cls(
            unit=asset.unit,
            name=asset.name,
            duty=asset.duty or "",
            profile_name=profile_name(asset.profile or ""),
            profile=find(asset.profile).with_overrides(asset.overrides) if asset.profile else None,
            reads=asset.reads,
        )


def profile_name(reference: str) -> str:
    return reference.rpartition("/")[2].removesuffix(".yaml").removesuffix(".yml")[:120]


def find_profile(reference: str, surroundings: Surroundings | None) -> Profile:
    """A shipped profile, or else a file beside the document, if it has come from a file."""
    if reference in shipped_names():
        return shipped_profile(reference)
    profile = surroundings.read(reference, Profile) if surroundings else None
    if profile is None:
        shipped = ", ".join(shipped_names())
        raise ValueError(f"there is no profile {reference!r}; shipped profiles: {shipped}")
    return profile


class SiteConfig(Section):
    """What the centre may tell an edge. Ports, uplinks and folders stay the edge's own."""

    version: Version1
    profiles: dict[str, Profile] = Field(default_factory=dict)
    assets: list[PlacedAsset] = Field(default_factory=list, max_length=MOST_ASSETS)

    @field_validator("assets")
    @classmethod
    def _differ(cls, assets: list[PlacedAsset]) -> list[PlacedAsset]:
        refuse_repeats("the name", [asset.name for asset in assets if asset.name])
        units: dict[str | None, list[int]] = {}
        for asset in assets:
            units.setdefault(asset.source, []).append(asset.unit)
        for of_one_source in units.values():
            refuse_repeats("unit", of_one_source)
        return assets

    @model_validator(mode="after")
    def _stands_alone(self, info: ValidationInfo) -> Self:
        """Takes in every profile that it refers to, so that it means the same on any edge."""
        for at, asset in enumerate(self.assets):
            if asset.profile and asset.profile not in self.profiles:
                profile = find_profile(asset.profile, info.context)
                name = profile_name(asset.profile)
                if self.profiles.setdefault(name, profile) != profile:
                    raise ValueError(f"two different profiles are named {name!r}")
                self.assets[at] = asset.model_copy(update={"profile": name})
        _ = self.equipment, self._own_profiles  # making them checks overrides and rules
        return self

    @cached_property
    def equipment(self) -> list[tuple[str | None, Equipment]]:
        """Each with the name of its source."""
        return [
            (asset.source, Equipment.of(asset, self.profiles.__getitem__)) for asset in self.assets
        ]

    @cached_property
    def _own_profiles(self) -> list[Profile]:
        return [
            (equipment.profile or Profile(version=1, points=[])).with_rules(asset.rules)
            for asset, (_, equipment) in zip(self.assets, self.equipment, strict=True)
        ]

    def profile_for(self, name: str, source: str, equipment: str) -> Profile | None:
        """For an asset as its edge reports it, which may be from the edge's own file."""
        for asset, profile in zip(self.assets, self._own_profiles, strict=True):
            if asset.is_called(name, source):
                return profile
        return shipped_profile(equipment) if equipment in shipped_names() else None

    def has_dropped(self, name: str) -> bool:
        """Whether no unit would go by this name any longer."""
        if any(asset.name == name for asset in self.assets):
            return False
        default = re.search(r"unit-([0-9]{1,3})$", name)
        named_units = {asset.unit for asset in self.assets if asset.name}
        return not default or int(default[1]) in named_units

    def canonical_text(self) -> str:
        """The same for any two files that mean the same."""
        assets = sorted(self.assets, key=lambda asset: (asset.source or "", asset.unit))
        profiles = dict(sorted(self.profiles.items()))
        return to_yaml(self.model_copy(update={"assets": assets, "profiles": profiles}))
