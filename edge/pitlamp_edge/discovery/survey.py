"""What each unit has been asked, and what it has answered, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field

from pitlamp.tables import Table
from pitlamp_edge.diagnosis.statistics import BusStatistics
from pitlamp_edge.protocols.modbus.messages import Event, Span, Transaction

_MOST_BLOCKS = 2000
_MOST_ROWS = 1000
"""Of one block."""
_MOST_VALUES = 5_000_000
"""In the rows of all blocks."""


@dataclass
class BlockHistory:
    reads: int = 0
    rows: list[tuple[int, ...]] = field(default_factory=list)
    """Each differs from the one before. Once there are enough, no more are kept."""
    latest: tuple[int, ...] = ()


@dataclass
class UnitSurvey:
    bus: str
    number: int
    blocks: dict[Span, BlockHistory] = field(default_factory=dict)
    written: Counter[Span] = field(default_factory=Counter)

    def latest(self, table: Table, addresses: range) -> tuple[int, ...] | None:
        """From the most read block that holds all of them."""
        holding = [
            span
            for span in self.blocks
            if span.table is table
            and span.address <= addresses.start
            and addresses.stop <= span.address + span.size
        ]
        if not holding:
            return None
        span = max(holding, key=lambda span: self.blocks[span].reads)
        return self.blocks[span].latest[addresses.start - span.address :][: len(addresses)]


class Survey:
    def __init__(self) -> None:
        self.statistics = BusStatistics()
        self._units: dict[tuple[str, int], UnitSurvey] = {}
        self._blocks = self._values = 0

    def units_that_answered(self) -> list[UnitSurvey]:
        return [unit for _, unit in sorted(self._units.items()) if unit.blocks]

    def follow(self, event: Event) -> None:
        self.statistics.count(event)
        if not isinstance(event, Transaction) or (span := event.request.span) is None:
            return
        if event.request.written and not event.request.unpack:
            if unit := self._unit_with_room(event, span):
                unit.written[span] += 1
        elif (block := event.read) and (unit := self._unit_with_room(event, span)):
            self._remember(unit.blocks.setdefault(span, BlockHistory()), block.values)

    def _unit_with_room(self, transaction: Transaction, span: Span) -> UnitSurvey | None:
        key = transaction.link.bus, transaction.request.unit
        unit = self._units.get(key) or UnitSurvey(*key)
        if span not in unit.blocks and span not in unit.written:
            if self._blocks >= _MOST_BLOCKS:
                return None
            self._units[key] = unit
            self._blocks += 1
        return unit

    def _remember(self, history: BlockHistory, values: tuple[int, ...]) -> None:
        has_room = len(history.rows) < _MOST_ROWS and self._values < _MOST_VALUES
        if values != history.latest and (has_room or not history.rows):
            history.rows.append(values)
            self._values += len(values)
        history.reads += 1
        history.latest = values
