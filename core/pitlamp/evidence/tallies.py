"""Joins judgements, stretch after stretch, into gaps and excursions."""

from collections import Counter
from dataclasses import dataclass

from pitlamp.errors import PitlampError
from pitlamp.evidence.judging import Judgement, Outside, Unknown
from pitlamp.evidence.report import BoundFindings, Excursion, Gap
from pitlamp.times import SECOND, Microseconds, to_datetime

MOST_FINDINGS = 200_000


class TooManyFindingsError(PitlampError):
    pass


class Allowance:
    """Samples stream past, but findings stay in memory. None is ever dropped to make room."""

    def __init__(self, findings: int) -> None:
        self._findings = self._left = findings

    def take_one(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise TooManyFindingsError(
                f"there are more than {self._findings:,} excursions, gaps and setting changes; "
                "choose a shorter period"
            )


@dataclass
class _Unseen:
    start: Microseconds
    end: Microseconds
    cause: Unknown


class GapTally:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._runs: list[_Unseen] = []

    def add(self, start: Microseconds, end: Microseconds, cause: Unknown) -> None:
        if self._runs and (self._runs[-1].end, self._runs[-1].cause) == (start, cause):
            self._runs[-1].end = end
        else:
            self._allowance.take_one()
            self._runs.append(_Unseen(start, end, cause))

    def gaps(self) -> list[Gap]:
        return [
            Gap(
                start=to_datetime(run.start),
                end=to_datetime(run.end),
                reason=run.cause.reason,
                points=list(run.cause.points),
            )
            for run in self._runs
        ]


@dataclass
class _Straying:
    start: Microseconds
    end: Microseconds
    peak: Outside
    peak_at: Microseconds
    began_unseen: bool
    ended_unseen: bool = True

    def excursion(self) -> Excursion:
        return Excursion(
            start=to_datetime(self.start),
            end=to_datetime(self.end),
            duration=(self.end - self.start) / SECOND,
            side=self.peak.side,
            peak_at=to_datetime(self.peak_at),
            peak=self.peak.value,
            limit=self.peak.limit,
            beyond=self.peak.beyond,
            began_unseen=self.began_unseen,
            ended_unseen=self.ended_unseen,
        )


class BoundTally:
    """It is given every stretch of the period, in order."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._gaps = GapTally(allowance)
        self._strayings: list[_Straying] = []
        self._open: _Straying | None = None
        self._was_unseen = True
        self._totals: Counter[str] = Counter()

    def add(self, start: Microseconds, end: Microseconds, judgement: Judgement | None) -> None:
        """None is for a gap of the whole asset, which is listed only once."""
        if isinstance(judgement, Outside):
            self._stray(start, end, judgement)
            kind = "outside"
        elif isinstance(judgement, str):
            self._come_back()
            kind = judgement
        else:
            self._open, kind = None, "unknown"
            if judgement:
                self._gaps.add(start, end, judgement)
        self._totals[kind] += end - start
        self._was_unseen = kind == "unknown"

    def findings(self, name: str, unit: str) -> BoundFindings:
        return BoundFindings(
            name=name,
            unit=unit,
            seconds_inside=self._totals["inside"] / SECOND,
            seconds_outside=self._totals["outside"] / SECOND,
            seconds_not_applicable=self._totals["not_applicable"] / SECOND,
            seconds_unknown=self._totals["unknown"] / SECOND,
            excursions=[straying.excursion() for straying in self._strayings],
            gaps=self._gaps.gaps(),
        )

    def _stray(self, start: Microseconds, end: Microseconds, outside: Outside) -> None:
        if self._open and self._open.peak.side == outside.side:
            self._open.end = end
            if outside.beyond > self._open.peak.beyond:
                self._open.peak, self._open.peak_at = outside, start
        else:
            self._come_back()
            self._allowance.take_one()
            self._open = _Straying(start, end, outside, start, self._was_unseen)
            self._strayings.append(self._open)

    def _come_back(self) -> None:
        if self._open:
            self._open.ended_unseen = False
        self._open = None
