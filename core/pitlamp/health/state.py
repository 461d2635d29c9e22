"""All that the engine remembers of one edge. It is stored, so it has a version."""

from dataclasses import dataclass, field
from typing import Literal

from pitlamp.health.conditions import Memory
from pitlamp.health.rules import Severity
from pitlamp.times import Microseconds

Light = Literal["green", "amber", "red", "grey"]


@dataclass(slots=True)
class Episode:
    """An alarm, with the returns that were folded into it."""

    began_at: Microseconds
    raised_at: Microseconds
    last_raised_at: Microseconds
    finding: str
    count: int = 1
    cleared_at: Microseconds | None = None


@dataclass(slots=True)
class RuleState:
    fingerprint: str
    memory: Memory | None = None
    changing_since: Microseconds | None = None
    """While an on or off delay runs."""
    wake_at: Microseconds | None = None
    episode: Episode | None = None

    @property
    def is_active(self) -> bool:
        return self.episode is not None and self.episode.cleared_at is None

    @property
    def is_blank(self) -> bool:
        return not (self.memory or self.episode) and self.wake_at is None


@dataclass(slots=True)
class AssetState:
    source: str = ""
    equipment: str = ""
    rulebook: str = ""
    """The fingerprint of the rules that it runs."""
    acted_at: Microseconds = -1
    """Its last sample or timer. A sample from before this is late."""
    has_answered: bool = False
    is_retired: bool = False
    values: dict[str, float | None] = field(default_factory=dict)
    bad_points: set[str] = field(default_factory=set)
    rules: dict[str, RuleState] = field(default_factory=dict)
    alarms: dict[str, Severity] = field(default_factory=dict)
    light: tuple[Light, str] | None = None


@dataclass(slots=True)
class EdgeState:
    version: Literal[1]
    until: Microseconds = 0
    sampled_at: Microseconds = 0
    rewinds: int = 0
    """How often its history has been judged again."""
    checkpoint_at: Microseconds = -1
    assets: dict[str, AssetState] = field(default_factory=dict)

    @property
    def acted_at(self) -> Microseconds:
        return max((asset.acted_at for asset in self.assets.values()), default=-1)
