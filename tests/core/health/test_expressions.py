import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.health.expressions import compiled

READINGS = {
    "online": 1,
    "Current": 300,
    "Nominal current": 250,
    "Board 1 online": 0,
    "hr.4": 7,
    "Öl (%)": 3,
}
VALUES = {name: (value, value) for name, value in READINGS.items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Current > 1.1 * Nominal current", 1),
        ("not Board 1 online and hr.4 == 7", 1),
        ("2 ^ ([Öl (%)] - 1) / 1e1", 0.4),
        ("1 < hr.4 <= 6", 0),
        ("max(1, -abs(hr.4), min(5, 9))", 5),
        ("Current / Board 1 online", None),
        ("10 ^ 10 ^ 10", None),
        ("Unknown > 1 or Current", 1),
        ("Unknown > 1 and Current", None),
        ("missing(Unknown) and not offline and not stale", 1),
    ],
)
def test_values(text, value):
    assert compiled(text).number(VALUES) == value


def test_nothing_holds_while_the_asset_is_not_online():
    offline = VALUES | {"online": (0, 0)}
    assert [compiled(text).truth(offline) for text in ("Current", "missing(x)", "offline")] == [
        None,
        None,
        True,
    ]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a = 1",
        "open('x')",
        "(a) if (b) else (c)",
        "(a).b",
        "'a'",
        "a # b",
        "1e999",
        "(" * 500,
        "-" * 999 + "1",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"expression|functions|brackets"):
        compiled(text)


OPERATORS = st.sampled_from(["+", "-", "*", "/", "<", ">=", "==", "!="])
TEXTS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, OPERATORS, inner)
        | st.builds("abs(-{})".format, inner)
    ),
    max_leaves=6,
)
THREE = st.lists(st.integers(-4, 4), min_size=3, max_size=3).map(sorted)


@given(TEXTS, THREE, THREE)
def test_a_range_holds_the_result_of_any_values_in_the_ranges(text, a, b):
    wide = compiled(text).span({"online": (1, 1), "a": (a[0], a[2]), "b": (b[0], b[2])})
    exact = compiled(text).number({"online": (1, 1), "a": (a[1], a[1]), "b": (b[1], b[1])})
    assert wide is None or wide[0] <= exact <= wide[1]


def test_too_many_brackets_are_named_as_the_cause():
    with pytest.raises(ValueError, match="nested too deeply"):
        compiled("(" * 300 + "1" + ")" * 300)
