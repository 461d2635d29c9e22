"""Whose turn it is on a slow, shared line. docs/reference/sources.md gives the rules."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from typing import NamedTuple

from pitlamp_edge.polling.demands import Demands
from pitlamp_edge.polling.planning import Read
from pitlamp_edge.polling.stations import Station
from pitlamp_edge.polling.turns import Demand, Result, Traffic, Turn

BURST = 8
"""On-demand transactions in a row. After that, they take turns with the round's."""

_DISPLAY_SECONDS = 1
"""Between rounds, how often the stations on display are read."""
_RELEARN_SECONDS = 3600
"""A device that refused a read, perhaps while it started, is then offered it whole again."""
_MISSES_THAT_END_A_VISIT = 2


class Timing(NamedTuple):
    poll_every: float = 1
    report_every: float = 1800
    display_after: int = 3
    fault_after: float = 60
    fault_rounds: int = 5


@dataclass
class Round:
    number: int
    began: float
    seconds: float = 0
    reading: float = 0
    writing: float = 0


class Scheduler:
    """Call `next`, make that transaction, and call `finished`. Nothing else comes in between."""

    def __init__(self, timing: Timing, on_end: Callable[[Demand], None] = lambda _: None) -> None:
        self.stations: dict[int, Station] = {}
        self.last_round: Round | None = None
        self.demands = Demands(on_end)
        self.may_write_cyclically = True
        self._timing = timing
        self._round = Round(0, -math.inf)
        self._is_in_a_round = False
        self._unvisited: deque[int] = deque()
        self._visit: deque[Turn] = deque()
        self._misses = 0
        self._on_display: deque[int] = deque()
        self._others_visited = 0
        self._display_at = 0.0
        self._credit = BURST
        self._relearn_at = 0.0
        self._turn_began = 0.0

    def set_stations(self, stations: Iterable[Station]) -> None:
        old, self.stations = self.stations, {station.unit: station for station in stations}
        for unit, station in old.items():
            if self.stations.get(unit) is not station:
                self.demands.abandon(unit)
                self._visit = deque(turn for turn in self._visit if turn.unit != unit)

    def show(self, units: Set[int]) -> None:
        kept = [unit for unit in self._on_display if unit in units]
        self._on_display = deque([*sorted(units - set(kept)), *kept])

    def is_in_fault(self, station: Station, now: float) -> bool:
        return station.disconnected_for(now) >= self._timing.fault_after

    def next(self, now: float) -> Turn | None:
        self._turn_began = now
        demanded = self.demands.next(now)
        if not (demanded and self._credit) and (scheduled := self._scheduled(now)):
            self._credit = min(BURST, self._credit + 1)
            return scheduled
        self._credit = max(0, self._credit - 1) if demanded else BURST
        return demanded

    def idle_until(self) -> float:
        """For when `next` has nothing."""
        next_round = self._round.began + self._timing.poll_every
        return min(next_round, self._display_at) if self._on_display else next_round

    def finished(self, turn: Turn, result: Result, now: float) -> None:
        station = self.stations[turn.unit]
        is_answered = result not in (Result.SILENT, Result.NOT_SENT)
        station.count(is_answered, now)
        if isinstance(turn.work, Read):
            self._round.reading += (now - self._turn_began) * self._is_in_a_round
        else:
            self._round.writing += (now - self._turn_began) * self._is_in_a_round

        halves = self._learn(station, turn, result)
        if turn.demand:
            self.demands.finished(turn.demand, result, halves)
        elif result is not Result.AGAIN:
            self._visit.popleft()
            self._visit.extendleft(reversed(halves))
            self._misses = 0 if is_answered else self._misses + 1
            if not is_answered:
                self._missed(station, turn, now)

    def _learn(self, station: Station, turn: Turn, result: Result) -> list[Turn]:
        """Gives the turns that take the place of a refused read."""
        if not isinstance(read := turn.work, Read):
            return []
        if result is Result.ANSWERED and station.refused:
            station.refused.discard(read)
        if result is not Result.ILLEGAL:
            return []
        halves = read.halves()
        (station.splits if halves else station.refused).add(read)
        return [turn._replace(work=half) for half in halves]

    def _missed(self, station: Station, turn: Turn, now: float) -> None:
        lost = [turn]
        if self._misses >= _MISSES_THAT_END_A_VISIT or self.is_in_fault(station, now):
            # The next visit begins with what this one left, so silent blocks cannot hide others.
            left = (each.work for each in self._visit if isinstance(each.work, Read))
            station.resume_at = next(left, None)
            lost += self._visit
            self._visit.clear()
        if any(each.traffic is Traffic.REPORT_READ for each in lost):
            station.report_at = now

    def _scheduled(self, now: float) -> Turn | None:
        if not self._visit and not self._begin_a_visit(now):
            self._end_round(now)
            if now >= self._round.began + self._timing.poll_every:
                self._begin_round(now)
                self._begin_a_visit(now)
            elif now >= self._display_at:
                self._display_at = now + _DISPLAY_SECONDS / max(1, len(self._on_display))
                self._visit_one_on_display(now)
        return self._visit[0] if self._visit else None

    def _begin_round(self, now: float) -> None:
        self._round, self._is_in_a_round = Round(self._round.number + 1, now), True
        self._unvisited = deque(self.stations)
        if now >= self._relearn_at:
            self._relearn_at = now + _RELEARN_SECONDS
            for station in self.stations.values():
                station.splits.clear()

    def _end_round(self, now: float) -> None:
        if self._is_in_a_round:
            self._round.seconds = now - self._round.began
            self.last_round, self._is_in_a_round = self._round, False
            self._display_at = now + _DISPLAY_SECONDS

    def _begin_a_visit(self, now: float) -> bool:
        while self._unvisited and not self._visit:
            self._misses = 0
            if self._others_visited >= self._timing.display_after:
                self._others_visited = 0
                self._visit_one_on_display(now)
            elif station := self.stations.get(self._unvisited.popleft()):
                self._visit.extend(self._in_this_round(station, now))
                if self._visit and station.unit not in self._on_display:
                    self._others_visited += 1
        return bool(self._visit)

    def _visit_one_on_display(self, now: float) -> None:
        for _ in range(len(self._on_display)):
            station = self.stations.get(self._on_display[0])
            self._on_display.rotate(-1)
            if station and not self.is_in_fault(station, now):
                reads = station.as_it_takes(station.cyclic_reads)
                self._misses = 0
                self._visit.extend(
                    Turn(Traffic.READ_ON_DEMAND, station.unit, read)
                    for read in reads
                    if read not in station.refused
                )
                return

    def _in_this_round(self, station: Station, now: float) -> list[Turn]:
        # By unit, so that the stations in fault do not all fall in the same round.
        is_for_retries = (self._round.number + station.unit) % self._timing.fault_rounds == 0
        if self.is_in_fault(station, now) and not is_for_retries:
            return []

        kinds = [(Traffic.CYCLIC_READ, station.cyclic_reads)]
        if now >= station.report_at:
            station.report_at = now + self._timing.report_every
            kinds.append((Traffic.REPORT_READ, station.report_reads))
        turns = [
            Turn(traffic, station.unit, read)
            for traffic, reads in kinds
            for read in station.as_it_takes(reads)
            if is_for_retries or not station.refused or read not in station.refused
        ]
        first = next((at for at, turn in enumerate(turns) if turn.work == station.resume_at), 0)
        station.resume_at = None
        writes = [Turn(Traffic.CYCLIC_WRITE, station.unit, each) for each in station.cyclic_writes]
        return turns[first:] + turns[:first] + (writes if self.may_write_cyclically else [])
