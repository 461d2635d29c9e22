"""A report as readable text. Checking a bundle makes it anew, so it is part of the format."""

from collections.abc import Iterator, Sequence

from pitlamp.evidence.report import Basis, BoundFindings, Excursion, Gap, Reason, Report
from pitlamp.health.ratings import Bound
from pitlamp.spreadsheet import number_cell
from pitlamp.terminal import table_lines
from pitlamp.times import to_iso

REASONS = {
    Reason.NO_DATA: "the asset had not been seen yet",
    Reason.OFFLINE: "the asset did not answer",
    Reason.UNHEARD: "the asset was not asked, or the edge was not listening",
    Reason.BEYOND_DATA: "the edge's data does not reach this far",
    Reason.BAD_QUALITY: "no valid reading",
    Reason.NO_VALUE: "no value is known",
    Reason.NOT_COMPUTABLE: "the bound cannot be calculated from the values",
    Reason.GIVEN_UP: "the edge has given them up for room",
    Reason.DAMAGED: "their segment on the edge is damaged or gone",
    Reason.NOT_SEALED: "the edge could not seal them",
    Reason.NOT_RECORDED: "the edge had recorded no traffic",
    Reason.NOT_FETCHED: "they were not fetched from the edge",
}


def as_text(report: Report) -> str:
    return "".join(f"{line}\n" for line in _lines(report))


def _lines(report: Report) -> Iterator[str]:
    basis = report.basis
    yield f"Warranty evidence: {basis.asset}, at {basis.site} ({basis.organisation})"
    yield f"From {to_iso(basis.start)} to {to_iso(basis.end)}"
    yield from _caveats(basis)
    if report.past_retention:
        yield (
            f"PAST RETENTION: the samples before {to_iso(report.past_retention.end)} have been "
            "deleted. Nothing below speaks for that time, which counts as unknown."
        )

    yield "\n== Rated envelope =="
    if not basis.envelope:
        yield "The asset has no rated envelope, so nothing was judged."
    for bound, findings in zip(basis.envelope, report.bounds, strict=True):
        yield from _bound(bound, findings)

    yield "\n== Setting changes =="
    yield from _table(
        ("first seen", "setting", "was", "before", "after"),
        [
            (to_iso(each.time), each.point, each.kind, _cell(each.before), _cell(each.after))
            for each in report.setting_changes
        ],
        "None was seen.",
    )

    yield "\n== Coverage =="
    covered, whole = _duration(report.seconds_covered), _duration(basis.seconds)
    yield f"Known to be online for {covered} of {whole}."
    if report.past_retention:
        yield f"Past retention, and not examined: {_duration(report.past_retention.seconds)}."
    no_gap = "No gap was seen." if report.past_retention else "There is no gap."
    yield from _gaps(report.gaps, no_gap)

    if report.without_raw_frames is not None:
        yield "\n== Times without raw frames =="
        yield from _gaps(report.without_raw_frames, "There is none.")


def _caveats(basis: Basis) -> Iterator[str]:
    error = "has never been measured"
    if basis.clock_error is not None:
        way = "behind" if basis.clock_error < 0 else "ahead"
        error = f"was {abs(basis.clock_error):.3f} s {way} when it was last measured"
    yield f"Times are UTC by the clock of the edge {basis.edge}, which {error}."
    if basis.batches_set_aside:
        yield (
            f"The centre has set aside {basis.batches_set_aside:,} of this edge's batches. "
            "Their samples are missing here, and no gap shows that."
        )


def _bound(bound: Bound, findings: BoundFindings) -> Iterator[str]:
    terms = (("at least", bound.min), ("at most", bound.max), ("while", bound.only_while))
    rating = ", ".join(f"{words} {expression}" for words, expression in terms if expression)
    yield f"\n{bound.name}: {bound.of}, {rating}"
    yield (
        f"Outside {_duration(findings.seconds_outside)}, "
        f"inside {_duration(findings.seconds_inside)}, "
        f"not applicable {_duration(findings.seconds_not_applicable)}, "
        f"unknown {_duration(findings.seconds_unknown)}."
    )
    yield from _table(
        ("from", "for", "peak", "limit", "how far", "note"),
        [_excursion(excursion, findings.unit) for excursion in findings.excursions],
        "No excursion was seen.",
    )
    if findings.gaps:
        yield from _gaps(findings.gaps, "")


def _excursion(excursion: Excursion, unit: str) -> tuple[str, ...]:
    peak, limit, beyond = (
        f"{number:.10g} {unit}".strip()
        for number in (excursion.peak, excursion.limit, excursion.beyond)
    )
    notes = ["may have begun earlier"] * excursion.began_unseen
    notes += ["may have lasted longer"] * excursion.ended_unseen
    when = to_iso(excursion.start), _duration(excursion.duration)
    return *when, peak, limit, f"{beyond} {excursion.side}", "; ".join(notes)


def _gaps(gaps: Sequence[Gap], if_none: str) -> Iterator[str]:
    rows = [
        (
            to_iso(gap.start),
            _duration(gap.seconds),
            REASONS[gap.reason] + (f": {', '.join(gap.points)}" if gap.points else ""),
        )
        for gap in gaps
    ]
    return _table(("gap from", "for", "why"), rows, if_none)


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]], if_none: str) -> Iterator[str]:
    return table_lines(heading, rows) if rows else iter([if_none])


def _cell(value: float | str | None) -> str:
    return value if isinstance(value, str) else number_cell(value)


def _duration(seconds: float) -> str:
    minutes, microseconds = divmod(round(seconds * 10**6), 60 * 10**6)
    hours, minutes = divmod(minutes, 60)
    rest = f"{microseconds / 10**6:.6f}".rstrip("0").removesuffix(".")
    parts = [f"{hours:,} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes)
    return " ".join(parts + [f"{rest} s"] * (bool(microseconds) or not parts))
