from decimal import Decimal
from itertools import pairwise, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.profiles.encoding import registers_for
from pitlamp.profiles.point import Point
from pitlamp.profiles.polling import Quirks
from pitlamp.tables import Table
from pitlamp_edge.polling.planning import merge
from pitlamp_edge.polling.requests import read_request, write_request
from pitlamp_edge.protocols.modbus.messages import Block, Span

pytestmark = pytest.mark.polling


def spans(wanted, table=Table.HOLDING, overhead=20, **quirks):
    return [read.span[1:] for read in merge(table, wanted, Quirks(**quirks), overhead)]


@st.composite
def separate_ranges(draw):
    at, ranges = 0, []
    for gap, size in draw(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 4)), max_size=9)):
        ranges.append(range(at + gap, at + gap + size))
        at += gap + size
    return ranges


@given(separate_ranges(), st.integers(4, 60), st.none() | st.integers(0, 20), st.integers(0, 60))
def test_no_other_plan_is_cheaper(wanted, most, max_gap, overhead):
    def cost(groups):
        return sum(overhead + 2 * (group[-1].stop - group[0].start) for group in groups)

    def is_allowed(group):
        gaps = [later.start - earlier.stop for earlier, later in pairwise(group)]
        return group[-1].stop - group[0].start <= most and (
            max_gap is None or max(gaps, default=0) <= max_gap
        )

    def every_plan():
        for cuts in product([False, True], repeat=max(0, len(wanted) - 1)):
            ends = [0, *(at for at, cut in enumerate(cuts, 1) if cut), len(wanted)]
            yield [wanted[start:end] for start, end in pairwise(ends) if end]

    quirks = Quirks(max_registers=most, max_gap=max_gap)
    plan = [read.pieces for read in merge(Table.INPUT, wanted[::-1], quirks, overhead)]

    assert [piece for group in plan for piece in group] == wanted
    assert all(map(is_allowed, plan))
    assert cost(plan) == min(cost(each) for each in every_plan() if all(map(is_allowed, each)))


def test_the_protocols_limits_hold_and_a_wide_value_is_never_cut():
    assert spans([range(at, at + 2) for at in range(0, 250, 2)])[0][1] % 2 == 0
    assert spans([range(at, at + 1) for at in range(250)]) == [(0, 125), (125, 125)]
    assert spans([range(at, at + 1) for at in range(4000)], Table.COIL) == [(0, 2000), (2000, 2000)]
    assert spans([range(0, 1), range(100, 101)], Table.COIL) == [(0, 101)]  # 13 bytes of bits
    assert spans([range(0, 1), range(100, 101)]) == [(0, 1), (100, 1)]
    assert spans([range(4, 5), range(4, 6), range(5, 7), range(4, 5)]) == [(4, 3)]


# From the Modbus specification's examples, and from a real mine.
@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        (read_request(16, Span(Table.HOLDING, 128, 84)), "10 03 00 80 00 54 46 9C"),
        (read_request(1, Span(Table.COIL, 19, 19)), "01 01 00 13 00 13"),
        (read_request(1, Span(Table.DISCRETE, 196, 22)), "01 02 00 C4 00 16"),
        (read_request(1, Span(Table.INPUT, 8, 1)), "01 04 00 08 00 01"),
        (write_request(1, Block(Table.COIL, 172, (1,))), "01 05 00 AC FF 00"),
        (write_request(1, Block(Table.HOLDING, 1, (3,))), "01 06 00 01 00 03"),
        (write_request(1, Block(Table.HOLDING, 1, (10, 258))), "01 10 00 01 00 02 04 00 0A 01 02"),
        (
            write_request(1, Block(Table.COIL, 19, (1,)), single_writes=False),
            "01 0F 00 13 00 01 01 01",
        ),
    ],
)
def test_requests_are_the_specifications(request_, expected):
    assert request_.frame.startswith(bytes.fromhex(expected))


@pytest.mark.parametrize(
    ("point", "value", "registers"),
    [
        ({"scale": "0.1"}, "23.1", (231,)),
        ({"type": "int16", "scale": 2, "offset": 10}, "6", (0xFFFE,)),
        ({"type": "float32"}, "147", (0x4313, 0)),
        ({"type": "float32", "order": "cdab"}, "147", (0, 0x4313)),
        ({"type": "uint32", "order": "badc"}, "16909060", (0x0201, 0x0403)),
        ({"type": "uint64", "order": "dcba"}, "1", (0x0100, 0, 0, 0)),
        ({"type": "bcd16"}, "1234", (0x1234,)),
        ({"table": "coil"}, "1", (1,)),
    ],
)
def test_a_value_becomes_its_registers(point, value, registers):
    assert registers_for(Point(name="P", address=0, **point), Decimal(value)) == registers


@pytest.mark.parametrize(
    ("point", "value", "cause"),
    [
        ({"scale": "0.1"}, "23.15", "steps of 0.1"),
        ({}, "65536", "cannot hold"),
        ({}, "-1", "cannot hold"),
        ({"type": "bcd16"}, "10000", "cannot hold"),
        ({"type": "float32"}, "1e39", "cannot hold"),
        ({"table": "coil"}, "2", "cannot hold"),
        ({"no_reading": [0xFFFF]}, "65535", "no reading"),
        ({"bit": 3}, "1", "shares its register"),
        ({"table": "input"}, "1", "input table"),
    ],
)
def test_a_value_is_never_bent_to_fit(point, value, cause):
    with pytest.raises(ValueError, match=cause):
        registers_for(Point(name="P", address=0, **point), Decimal(value))
