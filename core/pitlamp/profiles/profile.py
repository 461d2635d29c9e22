"""A type of equipment."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache, cached_property
from importlib.resources import files
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from pitlamp.documents import Section, Version1, parse_document, refuse_repeats
from pitlamp.errors import first_problem
from pitlamp.health.ratings import Bound, Part
from pitlamp.health.rules import Rule
from pitlamp.model import About, is_reserved_name
from pitlamp.profiles.path import PathSpeeds
from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import Quirks

MOST_POINTS = 20_000
MOST_RULES = 2000

_SHIPPED = files(__package__) / "shipped"


class Profile(Section):
    version: Version1
    description: Annotated[str, Field(max_length=2000)] = ""
    points: Annotated[list[Point], Field(max_length=MOST_POINTS)]
    quirks: Quirks = Quirks()
    rules: list[Rule] = Field(default_factory=list, max_length=MOST_RULES)
    envelope: list[Bound] = Field(default_factory=list, max_length=100)
    parts: list[Part] = Field(default_factory=list, max_length=100)
    path: PathSpeeds | None = None

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        try:
            names = [point.name for point in self.all_points]
        except ValidationError as error:
            raise ValueError(f"a flag's {first_problem(error)}") from None
        refuse_repeats("the point name", names)

        boards = {point.name for point in self.all_points if not point.board}
        for point in self.all_points:
            if point.board and point.board not in boards:
                raise ValueError(f"{point.name} is on {point.board!r}, which is no point or flag")

        witnesses = {p.name for p in self.points if p.moves_within or p.max_age}
        for point in self.points:
            if point.fresh_by and point.fresh_by not in witnesses:
                raise ValueError(
                    f"{point.name} is fresh by {point.fresh_by!r}, "
                    "which is no point with `moves_within` or `max_age`"
                )
            if point.fresh_by and point.name in witnesses:
                raise ValueError(f"{point.name} vouches for others, so it cannot have `fresh_by`")
        return self

    @model_validator(mode="after")
    def _health_fits(self) -> Self:
        refuse_repeats("the code", [rule.code for rule in self.rules])
        refuse_repeats("the part", [part.name for part in self.parts])
        names = [point.name for point in self.all_points]
        readers: list[Rule | Bound | Part] = [*self.rules, *self.envelope, *self.parts]
        for point in sorted({point for each in readers for point in each.points} - set(names)):
            if not is_reserved_name(point):
                close = get_close_matches(point, names, n=1)
                hint = f"; did you mean {close[0]!r}?" if close else ""
                raise ValueError(f"an expression names {point!r}, which is no point{hint}")
        return self

    @model_validator(mode="after")
    def _path_fits(self) -> Self:
        if self.path:
            self.path.among(self.points)
        return self

    @cached_property
    def all_points(self) -> list[Point]:
        """With the flags of each."""
        return [each for point in self.points for each in (point, *point.flag_points())]

    @cached_property
    def abouts(self) -> dict[str, About]:
        return {point.name: point.about(position) for position, point in enumerate(self.all_points)}

    def with_overrides(self, overrides: Mapping[str, Mapping[str, Any]]) -> "Profile":
        """Raises ValueError, naming the point, if one does not fit."""
        points = {point.name: point for point in self.points}
        for name, changes in overrides.items():
            if name not in points:
                raise ValueError(f"the profile has no point {name!r} to override")
            fields = points[name].model_dump(exclude_unset=True) | dict(changes)
            try:
                points[name] = Point.model_validate(fields)
            except ValidationError as error:
                raise ValueError(f"the override of {name!r}: {first_problem(error)}") from None
        return self._changed(points=list(points.values())) if overrides else self

    def with_rules(self, rules: Sequence[Rule]) -> "Profile":
        """Each takes the place of the profile's rule with its code, if there is one."""
        by_code = {rule.code: rule for rule in (*self.rules, *rules)}
        return self._changed(rules=list(by_code.values())) if rules else self

    def _changed(self, **changes: object) -> "Profile":
        fields = {name: getattr(self, name) for name in Profile.model_fields}
        try:
            return Profile.model_validate(fields | changes)
        except ValidationError as error:
            raise ValueError(f"with the asset's own changes, {first_problem(error)}") from None


@cache
def shipped_names() -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in _SHIPPED.iterdir())


@cache
def shipped_profile(name: str) -> Profile:
    return parse_document((_SHIPPED / f"{name}.yaml").read_bytes(), Profile, name)
