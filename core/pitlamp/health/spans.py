"""Arithmetic on ranges of values. A single value is a range from itself to itself.

With each point's lowest and highest value in a batch, one calculation can show that a condition
did not change anywhere in it.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

Span: TypeAlias = tuple[float, float]

TRUE: Span = (1.0, 1.0)
FALSE: Span = (0.0, 0.0)
_EITHER: Span = (0.0, 1.0)


def truth(span: Span | None) -> bool | None:
    if span is None:
        return None
    if span[0] > 0 or span[1] < 0:
        return True
    return False if span[0] == span[1] else None


def of_truth(value: bool | None) -> Span | None:
    return None if value is None else TRUE if value else FALSE


def _finite(low: float, high: float) -> Span | None:
    return (low, high) if math.isfinite(low) and math.isfinite(high) else None


def _at_the_corners(operation: Callable[[float, float], float], a: Span, b: Span) -> Span | None:
    try:
        results = [operation(x, y) for x in a for y in b]
    except (ArithmeticError, ValueError):
        return None
    return _finite(min(results), max(results))


def add(a: Span, b: Span) -> Span | None:
    return _finite(a[0] + b[0], a[1] + b[1])


def subtract(a: Span, b: Span) -> Span | None:
    return _finite(a[0] - b[1], a[1] - b[0])


def multiply(a: Span, b: Span) -> Span | None:
    products = (a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])
    return _finite(min(products), max(products))


def divide(a: Span, b: Span) -> Span | None:
    return _at_the_corners(lambda x, y: x / y, a, b) if truth(b) else None


def power(a: Span, b: Span) -> Span | None:
    is_monotonic = a[0] > 0 or (a[0] == a[1] and b[0] == b[1])
    return _at_the_corners(math.pow, a, b) if is_monotonic else None


def lesser(a: Span, b: Span) -> Span:
    return min(a[0], b[0]), min(a[1], b[1])


def greater(a: Span, b: Span) -> Span:
    return max(a[0], b[0]), max(a[1], b[1])


def negated(a: Span) -> Span:
    return -a[1], -a[0]


def magnitude(a: Span) -> Span:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def is_below(a: Span, b: Span) -> Span:
    return TRUE if a[1] < b[0] else FALSE if a[0] >= b[1] else _EITHER


def is_equal(a: Span, b: Span) -> Span:
    return (
        FALSE if a[1] < b[0] or b[1] < a[0] else TRUE if a[0] == a[1] == b[0] == b[1] else _EITHER
    )


def opposite(a: Span) -> Span:
    return _EITHER if truth(a) is None else FALSE if truth(a) else TRUE
