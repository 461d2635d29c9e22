"""What the scheduler knows of each station."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from pitlamp_edge.polling.planning import Read

_REMEMBERED = 32


@dataclass
class Station:
    unit: int
    cyclic_reads: Sequence[Read] = ()
    report_reads: Sequence[Read] = ()
    cyclic_writes: Sequence[object] = ()

    splits: set[Read] = field(default_factory=set)
    """Reads that it has refused, and that are made in halves."""
    refused: set[Read] = field(default_factory=set)
    """Those that cannot be split any further."""
    report_at: float = 0
    resume_at: Read | None = None
    """Where its last turn was cut short."""
    failing_since: float | None = None
    transmissions: deque[bool] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))

    def as_it_takes(self, reads: Sequence[Read]) -> list[Read]:
        if not self.splits:
            return list(reads)
        return [
            part
            for read in reads
            for part in (self.as_it_takes(read.halves()) if read in self.splits else [read])
        ]

    def count(self, is_answered: bool, now: float) -> None:
        self.transmissions.append(is_answered)
        if is_answered:
            self.failing_since = None
        elif self.failing_since is None:
            self.failing_since = now

    def disconnected_for(self, now: float) -> float:
        return 0 if self.failing_since is None else now - self.failing_since

    @property
    def success(self) -> float | None:
        """The share of its latest transmissions that were answered."""
        return sum(self.transmissions) / len(self.transmissions) if self.transmissions else None
