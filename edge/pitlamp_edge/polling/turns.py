"""What the scheduler hands out, and what it is told in return."""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from pitlamp_edge.polling.planning import Read
from pitlamp_edge.protocols.modbus.messages import Block


class Traffic(Enum):
    CYCLIC_READ = auto()
    CYCLIC_WRITE = auto()
    REPORT_READ = auto()
    WRITE_ON_DEMAND = auto()
    READ_ON_DEMAND = auto()


class Result(Enum):
    ANSWERED = auto()
    ILLEGAL = auto()
    """The station does not have those addresses, or does not take that many or that value."""
    EXCEPTION = auto()
    SILENT = auto()
    NOT_SENT = auto()
    """The line was not free, or a probe went in its place and had no answer."""
    AGAIN = auto()
    """A probe went in its place, and has cleared the way."""


class Ending(Enum):
    DONE = auto()
    EXPIRED = auto()
    UNANSWERED = auto()
    REFUSED = auto()
    ABANDONED = auto()


@dataclass(eq=False)
class Demand:
    """Somebody's wish for all of a station's values or, with `write`, to change some."""

    unit: int
    deadline: float
    write: Block | None = None

    turns: deque["Turn"] = field(default_factory=deque)
    failures: int = 0
    write_result: Result | None = None
    """None for as long as the write has certainly not been sent."""
    exception: int | None = None
    read_back: Block | None = None
    ending: Ending | None = None


class Turn(NamedTuple):
    """One transaction."""

    traffic: Traffic
    unit: int
    work: Read | object
    demand: Demand | None = None
