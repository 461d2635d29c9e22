"""The queue of on-demand traffic. Writes go before reads, and each kind in order."""

from collections.abc import Callable

from pitlamp_edge.polling.planning import Read
from pitlamp_edge.polling.stations import Station
from pitlamp_edge.polling.turns import Demand, Ending, Result, Traffic, Turn

TRIES = 3
"""Of each read. A write that has been sent is never sent again."""


class Demands:
    def __init__(self, on_end: Callable[[Demand], None]) -> None:
        self._on_end = on_end
        self._queue: list[Demand] = []

    def add(self, demand: Demand, station: Station) -> None:
        if write := demand.write:
            addresses = range(write.address, write.address + len(write.values))
            traffic, works = Traffic.WRITE_ON_DEMAND, [write, Read(write.table, (addresses,))]
        else:
            reads = station.as_it_takes([*station.cyclic_reads, *station.report_reads])
            traffic, works = Traffic.READ_ON_DEMAND, [*reads]
        demand.turns.extend(Turn(traffic, demand.unit, work, demand) for work in works)
        self._queue.append(demand)
        self._queue.sort(key=lambda each: each.write is None)
        if not works:
            self._end(demand, Ending.DONE)

    def next(self, now: float) -> Turn | None:
        for demand in self._queue.copy():
            if now > demand.deadline and demand.write_result is None:
                self._end(demand, Ending.EXPIRED)
        return self._queue[0].turns[0] if self._queue else None

    def finished(self, demand: Demand, result: Result, instead: list[Turn]) -> None:
        """`instead` has the halves of a read that was refused."""
        is_the_write = demand.turns[0].work is demand.write
        if result is Result.AGAIN:
            return
        if result is Result.NOT_SENT or (result is Result.SILENT and not is_the_write):
            demand.failures += 1
            if demand.failures == TRIES:
                self._end(demand, Ending.UNANSWERED)
            return

        demand.failures = 0
        demand.turns.popleft()
        demand.turns.extendleft(reversed(instead))
        if is_the_write:
            demand.write_result = result
        if is_the_write and result is Result.ILLEGAL:
            self._end(demand, Ending.REFUSED)
        elif not demand.turns:
            self._end(demand, Ending.DONE)

    def abandon(self, unit: int | None = None) -> None:
        for demand in self._queue.copy():
            if unit in (None, demand.unit):
                self._end(demand, Ending.ABANDONED)

    def _end(self, demand: Demand, ending: Ending) -> None:
        self._queue.remove(demand)
        demand.ending = ending
        self._on_end(demand)
