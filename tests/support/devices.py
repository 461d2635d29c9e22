"""Devices whose registers have known types. pymodbus does the encoding."""

import math
from itertools import accumulate
from typing import NamedTuple

from pymodbus.client.mixin import ModbusClientMixin as Pymodbus

from tests.support.frames import read

POLLS = 300


class Known(NamedTuple):
    address: int
    type: str
    behaviour: str


def _wave(random, middle, swing):
    period, phase = random.uniform(40, 600), random.uniform(0, 7)
    return [
        middle + swing * (math.sin(phase + math.tau * n / period) + random.gauss(0, 0.03))
        for n in range(POLLS)
    ]


def _whole(values):
    return [round(value) for value in values]


def _measured(random):
    size = 10 ** random.uniform(-1, 5)
    values = _wave(random, size * random.choice([1, 1, 1, -1]), size * random.uniform(0.01, 0.3))
    return [round(value, 2) for value in values] if random.random() < 0.3 and size > 5 else values


def _counting(random, start, pace):
    return list(accumulate((random.randint(0, pace) for _ in range(POLLS - 1)), initial=start))


def _switching(random):
    bits = random.sample(range(16), 4)
    flips = ((random.random() < 0.05) << random.choice(bits) for _ in range(POLLS))
    return list(accumulate(flips, lambda word, flip: word ^ flip))


_KINDS = [
    ("uint16", "analogue", lambda r: _whole(_wave(r, r.uniform(300, 30000), r.uniform(5, 200)))),
    ("int16", "analogue", lambda r: _whole(_wave(r, r.uniform(-300, 100), r.uniform(100, 900)))),
    ("uint16", "counter", lambda r: _counting(r, r.randrange(50000), r.choice([1, 10]))),
    ("uint16", "flags", _switching),
    ("uint16", "constant", lambda r: [r.choice([1, 50, 230, r.randrange(1, 9999)])] * POLLS),
    ("uint32", "counter", lambda r: _counting(r, r.randrange(10**7), r.choice([3, 100, 2000]))),
    (
        "int32",
        "analogue",
        lambda r: _whole(_wave(r, r.uniform(-1e4, 1e4), 10 ** r.uniform(4, 5.5))),
    ),
    ("float32", "analogue", _measured),
    ("float32", "constant", lambda r: [r.choice([0.5, 50.0, 12.7, 400.0, 0.95])] * POLLS),
    ("float64", "analogue", _measured),
]


def random_device(random, unit=1):
    """Its byte order, its twelve values, and its traffic."""
    order = random.choices(["abcd", "cdab", "badc", "dcba"], [5, 3, 1, 1])[0]
    known, rows = [], [[] for _ in range(POLLS)]
    for kind, behaviour, history in random.choices(_KINDS, k=12):
        known.append(Known(len(rows[0]), kind, behaviour))
        for row, value in zip(rows, history(random), strict=True):
            row += _registers(value, kind, order)
    return order, known, b"".join(read(unit, 0, row) for row in rows)


def _registers(value, kind, order):
    word_order = "little" if order in ("cdab", "dcba") else "big"
    words = Pymodbus.convert_to_registers(value, Pymodbus.DATATYPE[kind.upper()], word_order)
    is_swapped = len(words) > 1 and order in ("badc", "dcba")
    return [word >> 8 | (word & 0xFF) << 8 if is_swapped else word for word in words]


def verdicts(order, known, unit):
    """For each value: itself, whether type and order are right, its behaviour too, and how sure."""
    found = {value["address"]: value for value in unit["values"]}
    for value in known:
        guess = found.get(value.address, {})
        is_right = guess.get("type") == value.type and (
            "16" in value.type or guess["order"] == order
        )
        yield value, is_right, guess.get("behaviour") == value.behaviour, guess.get("confidence", 0)
