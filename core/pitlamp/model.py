"""Samples, and the names and times that they carry."""

import re
from enum import IntEnum
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from pitlamp.tables import is_unmapped_name
from pitlamp.times import Microseconds

ONLINE = "online"
"""The point that every asset has: 1 while it answers, 0 while it does not or cannot be heard."""

BUS_PREFIX = "bus."
"""Starts the points that diagnose a bus."""

WRITE_PREFIX = "wrote."
"""Before a register's name: the master has written a new value to it."""

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _printable(text: str) -> str:
    if _CONTROL_CHARACTER.search(text):
        raise ValueError("control characters are not allowed")
    return text


Name = Annotated[str, StringConstraints(min_length=1, max_length=120), AfterValidator(_printable)]
Unit = Annotated[str, StringConstraints(max_length=32), AfterValidator(_printable)]
_Words = Annotated[str, StringConstraints(max_length=120), AfterValidator(_printable)]


class Quality(IntEnum):
    """The numbers are stored and sent, so they never change."""

    GOOD = 0
    STALE = 1  # the source cannot be heard, so nothing is known
    BAD = 2  # the source answered with something that is no reading

    @property
    def label(self) -> str:
        return self.name.lower()


class About(BaseModel):
    """What a profile says of a point, for those who read its samples."""

    model_config = ConfigDict(frozen=True)

    unit: Unit = ""
    decimals: Annotated[int, Field(ge=0, le=15)] | None = None
    labels: Annotated[dict[Name, Name], Field(max_length=1000)] = Field(default_factory=dict)
    fault: Literal[0, 1] | None = Field(None, description="The value that means a fault.")
    is_writable: bool = False
    board: _Words = ""
    port: int | None = None
    designation: _Words = ""
    position: int | None = Field(None, description="Its place in the profile.")

    # An asset's `online` point speaks for the asset.
    source: _Words = ""
    duty: _Words = ""
    equipment: _Words = ""


def is_reserved_name(point: str) -> bool:
    return (
        point == ONLINE or point.startswith((BUS_PREFIX, WRITE_PREFIX)) or is_unmapped_name(point)
    )


class Sample(NamedTuple):
    asset: str
    point: str
    time: Microseconds
    value: float | None
    quality: Quality = Quality.GOOD
    text: str | None = None
    """A string's value; or all the digits of a number that `value` can only come close to."""
    about: About | None = None
    """With a point's first sample since the agent started, or its profile changed."""
