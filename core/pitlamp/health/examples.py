"""Tests of rules, written as data and run in simulated time."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from pitlamp import batch
from pitlamp.documents import Section, Version1
from pitlamp.health.durations import DAY, Duration, duration_text
from pitlamp.health.engine import Engine
from pitlamp.health.state import EdgeState, Light
from pitlamp.health.watching import Rulebook
from pitlamp.model import ONLINE, About, Name, Quality, Sample
from pitlamp.profiles.assets import find_profile
from pitlamp.profiles.profile import Profile

_ASSET = "the asset"


class Step(Section):
    at: Annotated[Duration, Field(le=3650 * DAY)]
    set: dict[Name, float | Literal["bad", "stale"]] = Field(default_factory=dict)
    alarms: list[Name] | None = Field(None, description="The codes of all that are active then.")
    light: Light | None = None


class Example(Section):
    name: Name
    steps: Annotated[list[Step], Field(min_length=1)]


def _looked_up(profile: object, info: ValidationInfo) -> object:
    return find_profile(profile, info.context) if isinstance(profile, str) else profile


class Examples(Section):
    version: Version1
    profile: Annotated[Profile, BeforeValidator(_looked_up)]
    tests: Annotated[list[Example], Field(min_length=1)]


def failures_of(example: Example, profile: Profile) -> Iterator[str]:
    """The asset is online from the start, unless a step says otherwise."""
    rulebook, state = Rulebook(profile.rules), EdgeState(1)
    engine = Engine(state, lambda *_: rulebook, lambda *_: None)
    if all(step.alarms is None and step.light is None for step in example.steps):
        yield "it expects nothing: give a step `alarms` or `light`"

    before = -1
    for step in example.steps:
        moment = f"at {duration_text(step.at)}"
        if step.at <= before:
            yield f"{moment}: each step must come later than the one before"
            return
        for point in step.set.keys() - {*rulebook.inputs, *profile.abouts}:
            yield f"{moment}: the profile has no point {point!r}"
        readings = ({ONLINE: 1.0} if before < 0 else {}) | step.set
        engine.advance(
            batch.to_series(_sample(p, step.at, v) for p, v in readings.items()), step.at
        )

        asset, before = state.assets[_ASSET], step.at
        if step.alarms is not None and set(step.alarms) != asset.alarms.keys():
            yield f"{moment}: the alarms are {sorted(asset.alarms)}, not {sorted(step.alarms)}"
        light = asset.light[0] if asset.light else "grey"
        if step.light not in (None, light):
            yield f"{moment}: the light is {light}, not {step.light}"


def _sample(point: str, time: int, value: float | str) -> Sample:
    about = About(source="bus", equipment="the profile") if point == ONLINE else None
    if isinstance(value, str):
        return Sample(_ASSET, point, time, None, Quality[value.upper()], about=about)
    return Sample(_ASSET, point, time, value, about=about)
