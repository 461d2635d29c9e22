"""What every reader of captures is given, and gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from enum import StrEnum

from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import Chunks


class Clock(StrEnum):
    NONE = "none"
    RELATIVE = "relative"  # seconds from some start, or times of day without a date
    DATED = "dated"


class Protocol(StrEnum):
    MODBUS = "modbus"
    HART_SENSOR = "hart_sensor"


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"


@dataclass(frozen=True)
class Hints:
    """What a capture may leave open, and its user can settle."""

    zone: tzinfo = UTC
    date_order: DateOrder | None = None
    start: Microseconds | None = None
    baud: int | None = None


@dataclass
class Capture:
    kind: str
    clock: Clock
    batches: Iterator[Chunks]
    notes: list[str] = field(default_factory=list)
    """For the user. More may be added as the capture is read."""
    if_empty: str = ""
    """The likely cause, should it turn out to hold no Modbus."""
    now: Callable[[], Microseconds] | None = None
    """A live capture's clock. It gives an empty batch whenever nothing has come for a while."""
    protocol: Protocol = Protocol.MODBUS
