"""What each unit has been asked, and what it has answered, in bounded memory."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from pitlamp.tables import Table
from pitlamp_edge.captures.capture import Capture, Hints
from pitlamp_edge.captures.dating import ALL_TIME
from pitlamp_edge.captures.dating import Span as TimeSpan
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.diagnosis.statistics import BusStatistics
from pitlamp_edge.protocols.links import Chunks
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Event, Span, Transaction

_MOST_ROWS = 1000
_MOST_BLOCKS = 2000


@dataclass
class BlockHistory:
    reads: int = 0
    rows: list[tuple[int, ...]] = field(default_factory=list)
    """Each differs from the one before. Once there are enough, no more are kept."""
    latest: tuple[int, ...] = ()

    def add(self, values: tuple[int, ...]) -> None:
        self.reads += 1
        if values != self.latest and len(self.rows) < _MOST_ROWS:
            self.rows.append(values)
        self.latest = values


@dataclass
class UnitSurvey:
    bus: str
    number: int
    blocks: dict[Span, BlockHistory] = field(default_factory=dict)
    written: Counter[Span] = field(default_factory=Counter)

    def block_with(self, table: Table, addresses: range) -> tuple[BlockHistory, slice] | None:
        """The most read block that holds all of them, and where."""
        holding = [
            (history, slice(addresses.start - span.address, addresses.stop - span.address))
            for span, history in self.blocks.items()
            if span.table is table
            and span.address <= addresses.start
            and addresses.stop <= span.address + span.size
        ]
        return max(holding, key=lambda found: found[0].reads, default=None)

    def latest(self, table: Table, addresses: range) -> tuple[int, ...] | None:
        found = self.block_with(table, addresses)
        return found[0].latest[found[1]] if found else None


class Survey:
    def __init__(self) -> None:
        self.statistics = BusStatistics()
        self.units: dict[tuple[str, int], UnitSurvey] = {}
        self._blocks = 0

    def units_that_answered(self) -> list[UnitSurvey]:
        return [unit for _, unit in sorted(self.units.items()) if unit.blocks]

    def follow(self, event: Event) -> None:
        self.statistics.count(event)
        if not isinstance(event, Transaction) or event.request.span is None:
            return
        request, span, key = event.request, event.request.span, (event.link.bus, event.request.unit)
        is_known = key in self.units and (
            span in self.units[key].blocks or span in self.units[key].written
        )
        if not is_known and self._blocks >= _MOST_BLOCKS:
            return

        unit = self.units.get(key) or self.units.setdefault(key, UnitSurvey(*key))
        if request.written and not request.unpack:
            unit.written[span] += 1
            self._blocks += not is_known
        elif block := event.read:
            unit.blocks.setdefault(span, BlockHistory()).add(block.values)
            self._blocks += not is_known


def survey_of(name: str, hints: Hints, span: TimeSpan = ALL_TIME, seconds: float = 30) -> Survey:
    """`seconds` is how long to listen, if the capture is live."""
    capture = open_capture(name, hints, span)
    survey, summary = Survey(), Summary(name, capture, shows_progress=True)
    for events in decode(_for_a_while(capture, seconds), capture.now):
        summary.count(events)
        for event in events:
            if event.time is None or span.start <= event.time < span.end:
                survey.follow(event)
    summary.conclude()
    return survey


def _for_a_while(capture: Capture, seconds: float) -> Iterator[Chunks]:
    deadline = time.monotonic() + seconds
    return takewhile(lambda _: capture.now is None or time.monotonic() < deadline, capture.batches)
