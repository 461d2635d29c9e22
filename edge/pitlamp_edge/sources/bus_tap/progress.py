"""What the source keeps in its bookmark, to go on exactly where its spooled samples end."""

from typing import Literal

from pydantic import BaseModel, Field

from pitlamp.times import Microseconds
from pitlamp_edge.sources.bus_tap.timing import Anchor


class StretchProgress(BaseModel):
    boot: int
    unheard: int
    """The first frame that has not come yet."""
    replay_from: int
    replay_skips: int = 0
    """A new decoder starts at that frame, and passes over this many of its transactions."""
    time: Microseconds
    """Its samples reach this far."""
    online: dict[str, float] | None = None
    """What held then; or None after a gap."""
    before: Anchor | None = None
    after: Anchor | None = None
    end: int | None = None
    ceiling: Microseconds | None = None
    """The frames from `end` on, and the times from `ceiling` on, belong to later stretches."""
    is_complete: bool = False


class UndatedProgress(BaseModel):
    boot: int
    unheard: int
    size: int = 0


class Progress(BaseModel):
    version: Literal[1] = 1
    serial: int = 0
    stretches: list[StretchProgress] = Field(default_factory=list)
    undated: list[UndatedProgress] = Field(default_factory=list)
    known_boots: list[int] = Field(default_factory=list)
    searching_before: list[int] = Field(default_factory=list)
    """Boots whose forerunner on the card is still to be asked for."""
    archived: tuple[int, int] = (0, 0)
    """The boot and sequence number that the raw archive has reached."""
    rate: float | None = None
    lost_frames: int = 0
