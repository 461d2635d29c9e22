"""Makes a report in one pass over an asset's samples."""

from collections.abc import Iterable
from typing import Literal

from pitlamp.errors import PitlampError
from pitlamp.evidence.judging import Judgement, Unknown, absence, judge
from pitlamp.evidence.report import Basis, Period, Reason, Report, Row, SettingChange
from pitlamp.evidence.tallies import MOST_FINDINGS, Allowance, BoundTally, GapTally
from pitlamp.health.spans import Span
from pitlamp.model import ONLINE, WRITE_PREFIX, Quality
from pitlamp.times import SECOND, Microseconds, from_datetime, to_datetime


def bears_on(basis: Basis, points: Iterable[str]) -> list[str]:
    """Those of `points` whose samples a report needs."""
    named = {ONLINE, *basis.settings, *(point for b in basis.envelope for point in b.points)}
    return [point for point in points if point in named or point.startswith(WRITE_PREFIX)]


def examine(basis: Basis, rows: Iterable[Row], most_findings: int = MOST_FINDINGS) -> Report:
    """`rows` are in time order. Those from before the period give the values at its start."""
    examination = _Examination(basis, Allowance(most_findings))
    last_time = None
    for row in rows:
        if last_time is not None and row.time < last_time:
            raise PitlampError("the samples are not in time order")
        last_time = row.time
        examination.take(row)
    return examination.finish()


class _Examination:
    def __init__(self, basis: Basis, allowance: Allowance) -> None:
        self._basis = basis
        self._allowance = allowance
        self._start, self._end = basis.span
        self._now = self._start
        self._reach = from_datetime(basis.data_reaches) if basis.data_reaches else self._start
        self._restart = from_datetime(basis.agent_started) if basis.agent_started else None

        self._readers: dict[str, list[int]] = {ONLINE: []}
        for index, bound in enumerate(basis.envelope):
            for point in bound.points:
                self._readers.setdefault(point, []).append(index)
        self._latest: dict[str, Row] = {}
        self._values: dict[str, Span | None] = {}
        self._judgements: dict[int, Judgement] = {}
        """By bound, until one of its points changes."""

        self._covered = 0
        self._gaps = GapTally(allowance)
        self._tallies = [BoundTally(allowance) for _ in basis.envelope]
        self._past_retention = self._skip_what_is_deleted()
        self._settings: dict[str, float | str | None] = dict.fromkeys(basis.settings)
        self._changes: list[SettingChange] = []

    def take(self, row: Row) -> None:
        if row.time >= self._end:
            return
        self._advance_to(row.time)
        if row.point in self._readers:
            self._hold(row)
        if row.quality is Quality.GOOD:
            self._follow_setting(row)

    def finish(self) -> Report:
        self._advance_to(self._end)
        return Report(
            basis=self._basis,
            seconds_covered=self._covered / SECOND,
            past_retention=self._past_retention,
            gaps=self._gaps.gaps(),
            bounds=[
                tally.findings(bound.name, self._basis.units.get(bound.of.strip("[]"), ""))
                for bound, tally in zip(self._basis.envelope, self._tallies, strict=True)
            ],
            setting_changes=self._changes,
        )

    def _skip_what_is_deleted(self) -> Period | None:
        basis = self._basis
        if basis.samples_kept_from is None or basis.samples_kept_from <= basis.start:
            return None
        deleted = Period(start=basis.start, end=min(basis.samples_kept_from, basis.end))
        for tally in self._tallies:
            tally.add(*deleted.span, None)
        self._start = self._now = deleted.span[1]
        return deleted

    def _advance_to(self, time: Microseconds) -> None:
        if self._restart is not None and self._restart < time:
            # An agent logs every value anew, so what it has not logged since is not known.
            self._pass_until(self._restart)
            for row in list(self._latest.values()):
                self._hold(Row(self._restart, row.point, None, None, Quality.STALE))
            self._restart = None
        self._pass_until(time)

    def _hold(self, row: Row) -> None:
        value = row.value if row.quality is Quality.GOOD else None
        self._latest[row.point] = row
        self._values[row.point] = None if value is None else (value, value)
        for index in self._readers[row.point]:
            self._judgements.pop(index, None)

    def _pass_until(self, time: Microseconds) -> None:
        self._account_until(min(time, self._reach), absence(self._latest.get(ONLINE)))
        self._account_until(time, Unknown(Reason.BEYOND_DATA))

    def _account_until(self, time: Microseconds, absent: Unknown | None) -> None:
        if time <= self._now:
            return
        if absent:
            self._gaps.add(self._now, time, absent)
        else:
            self._covered += time - self._now
        for index, tally in enumerate(self._tallies):
            tally.add(self._now, time, None if absent else self._judgement(index))
        self._now = time

    def _judgement(self, index: int) -> Judgement:
        if index not in self._judgements:
            self._judgements[index] = judge(self._basis.envelope[index], self._values, self._latest)
        return self._judgements[index]

    def _follow_setting(self, row: Row) -> None:
        after = row.value if row.text is None else row.text
        if row.point.startswith(WRITE_PREFIX):
            self._note(row, "written", None, after)
        elif row.point in self._settings and after is not None:
            before, self._settings[row.point] = self._settings[row.point], after
            if before not in (None, after):
                self._note(row, "changed", before, after)

    def _note(
        self,
        row: Row,
        kind: Literal["changed", "written"],
        before: float | str | None,
        after: float | str | None,
    ) -> None:
        if row.time >= self._start:
            self._allowance.take_one()
            time = to_datetime(row.time)
            self._changes.append(
                SettingChange(time=time, point=row.point, kind=kind, before=before, after=after)
            )
