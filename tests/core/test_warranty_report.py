"""The report, against a reference that looks at every second on its own."""

import io
from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pitlamp.errors import PitlampError
from pitlamp.evidence.examining import examine
from pitlamp.evidence.report import Basis, Row
from pitlamp.evidence.sample_table import copied_to, rows_in
from pitlamp.evidence.tallies import TooManyFindingsError
from pitlamp.evidence.wording import as_text
from pitlamp.health.ratings import Bound
from pitlamp.model import Quality
from pitlamp.times import SECOND, from_datetime, to_datetime

START, END = 5, 25
BOUND = Bound(name="Load", of="Load", min="2", max="Rating", only_while="Running")


def at(second):
    return None if second is None else to_datetime(second * SECOND)


def second_of(moment):
    return from_datetime(moment) // SECOND


def basis(reach=END, restart=None, bound=BOUND):
    times = {"data_reaches": at(reach), "agent_started": at(restart)}
    return Basis(start=at(START), end=at(END), envelope=[bound], settings=["Rating"], **times)


def row(second, point, value):
    if isinstance(value, Quality):
        return Row(second * SECOND, point, None, None, value)
    return Row(second * SECOND, point, float(value))


def history(*values):
    value = st.sampled_from([*values, *values, Quality.BAD, Quality.STALE])
    return st.builds(
        lambda first, later: first | later,
        st.sampled_from([{0: values[0]}] * 4 + [{}]),
        st.dictionaries(st.integers(0, END + 2), value, max_size=len(values) * 2),
    )


def value_at(second, past, restart):
    last = max((time for time in past if time <= second), default=None)
    if last is not None and restart is not None and last <= restart <= second:
        return Quality.STALE
    return past.get(last)


def state_at(second, histories, reach, restart):
    """The state, and for an excursion how far it is beyond the limit."""
    value = {point: value_at(second, past, restart) for point, past in histories.items()}.get

    def known(point):
        return None if isinstance(value(point), Quality) else value(point)

    if reach is None or second >= reach:
        return "beyond_data", 0
    if known("online") != 1:
        lost = "no_data" if value("online") is None else "unheard"
        return "offline" if known("online") == 0 else lost, 0
    load, rating, running = map(known, ("Load", "Rating", "Running"))
    if running == 0:
        return "not_applicable", 0
    if running and load is not None:
        if rating is not None and load > rating:
            return "above", load - rating
        if load < 2:
            return "below", 2 - load
        if rating is not None:
            return "inside", 0
    is_bad = any(value(point) is Quality.BAD for point in ("Load", "Rating", "Running"))
    return "bad_quality" if is_bad else "no_value", 0


@settings(max_examples=400)
@given(
    histories=st.fixed_dictionaries(
        {
            "online": history(1, 1, 0),
            "Load": history(3, 0, 1, 4, 5, 7, 9),
            "Rating": history(4, 6),
            "Running": history(1, 1, 0),
        }
    ),
    reach=st.sampled_from([None, 3, 20, END, END, END + 9, END + 9]),
    restart=st.none() | st.integers(0, END + 2),
)
def test_the_report_is_what_each_second_says(histories, reach, restart):
    rows = sorted(row(t, point, v) for point, past in histories.items() for t, v in past.items())
    report = examine(basis(reach, restart), rows)
    (found,) = report.bounds

    states = {s: state_at(s, histories, reach, restart) for s in range(START, END)}
    seen = {"inside", "not_applicable", "above", "below"}
    expected = []
    for side, run in groupby(states, lambda second: states[second][0]):
        if side in ("above", "below"):
            run = list(run)
            peak = max(run, key=lambda second: states[second][1])
            unseen = [states.get(s, [None])[0] not in seen for s in (run[0] - 1, run[-1] + 1)]
            expected.append((side, at(run[0]), len(run), at(peak), states[peak][1], *unseen))
    assert expected == [
        (e.side, e.start, e.duration, e.peak_at, e.beyond, e.began_unseen, e.ended_unseen)
        for e in found.excursions
    ]

    assert [(s, state) for s, (state, _) in states.items() if state not in seen] == sorted(
        (second, gap.reason)
        for gap in report.gaps + found.gaps
        for second in range(second_of(gap.start), second_of(gap.end))
    )
    names = [state for state, _ in states.values()]
    assert found.seconds_inside == names.count("inside")
    assert found.seconds_not_applicable == names.count("not_applicable")
    assert found.seconds_outside == names.count("above") + names.count("below")
    assert found.seconds_unknown == sum(name not in seen for name in names)
    assert report.seconds_covered == END - START - sum(gap.seconds for gap in report.gaps)

    good = [each for each in rows if each.point == "Rating" and each.value is not None]
    assert [(from_datetime(c.time), c.before, c.after) for c in report.setting_changes] == [
        (new.time, old.value, new.value)
        for old, new in pairwise(good)
        if old.value != new.value and START * SECOND <= new.time < END * SECOND
    ]


def test_the_text_says_when_how_long_and_how_far():
    rows = [row(0, "online", 1), row(0, "Running", 1), row(0, "Rating", 4), row(0, "Load", 3)]
    rows += [row(8, "Load", 6.5), row(9, "wrote.hr.1", 4), row(11, "online", 0)]
    text = " ".join(as_text(examine(basis(), rows)).split())
    assert "00:00:08.000000Z 3 s 6.5 4 2.5 above may have lasted longer" in text
    assert "00:00:09.000000Z wrote.hr.1 written 4" in text
    assert "00:00:11.000000Z 14 s the asset did not answer" in text


def test_a_bound_that_cannot_be_calculated_is_a_gap():
    bound = Bound(name="Ratio", of="1 / Load", max="9")
    (found,) = examine(basis(bound=bound), [row(0, "online", 1), row(0, "Load", 0)]).bounds
    assert ([gap.reason for gap in found.gaps], found.seconds_inside) == (["not_computable"], 0)


def test_too_many_findings_or_disorder_are_refused():
    flapping = [row(second, "online", second % 2) for second in range(END)]
    with pytest.raises(TooManyFindingsError, match="shorter period"):
        examine(basis(), flapping, most_findings=3)
    with pytest.raises(PitlampError, match="time order"):
        examine(basis(), reversed(flapping))


_words = st.text("='+@a,\"\r\n é", max_size=5)


@given(
    st.lists(
        st.builds(
            Row,
            st.integers(0, 2**54),
            _words,
            st.none() | st.floats(allow_nan=False, allow_infinity=False),
            st.none() | _words,
            st.sampled_from(Quality),
        )
    )
)
def test_the_table_reads_back_exactly_and_holds_no_formula(rows):
    table = io.StringIO(newline="")
    assert list(copied_to(table, rows)) == rows
    table.seek(0)
    assert list(rows_in(table)) == rows
    assert "Z,=" not in table.getvalue()
