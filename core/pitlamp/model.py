"""Samples, and the names and times that they carry."""

import re
from enum import IntEnum
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, StringConstraints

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


class Quality(IntEnum):
    """The numbers are stored and sent, so they never change."""

    GOOD = 0
    STALE = 1  # the source cannot be heard, so nothing is known
    BAD = 2  # the source answered with something that is no reading

    @property
    def label(self) -> str:
        return self.name.lower()


class Sample(NamedTuple):
    asset: str
    point: str
    time: Microseconds
    value: float | None
    quality: Quality = Quality.GOOD
    unit: str = ""
