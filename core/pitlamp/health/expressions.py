"""Expressions such as `Current > 1.1 * Nominal current`.

Python's parser reads them, and a few kinds of node are turned into functions. None is ever run.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Annotated, NamedTuple, TypeAlias

from pydantic import AfterValidator, BeforeValidator, StringConstraints

from pitlamp.health import spans
from pitlamp.health.spans import TRUE, Span
from pitlamp.model import ONLINE

BUS_DOWN, ANSWER_EXPECTED = "bus.down", "bus.answer_expected"
"""Not measured: these follow from which of a bus's units are online."""

Values: TypeAlias = Mapping[str, Span | None]
"""By point name. None is unknown."""

_Function: TypeAlias = Callable[[Values], Span | None]
_Operation: TypeAlias = Callable[[Span, Span], Span | None]

_NO_KEYWORD = r"(?!(?:and|or|not)\b(?!\.))"
_NAME = re.compile(rf"\[([^\]]+)\]|(?<![\w.]){_NO_KEYWORD}[^\W\d][\w.]*(?: {_NO_KEYWORD}\w[\w.]*)*")
_FUNCTIONS = ("abs", "min", "max", "missing")
_MOST_NODES = 300
_HUGE = 1e100
"""No reading, but a float in the wrong byte order. Sums of such would overflow."""

_OPERATIONS: dict[object, _Operation] = {
    ast.Add: spans.add,
    ast.Sub: spans.subtract,
    ast.Mult: spans.multiply,
    ast.Div: spans.divide,
    ast.Pow: spans.power,
    ast.Lt: spans.is_below,
    ast.Gt: lambda a, b: spans.is_below(b, a),
    ast.LtE: lambda a, b: spans.opposite(spans.is_below(b, a)),
    ast.GtE: lambda a, b: spans.opposite(spans.is_below(a, b)),
    ast.Eq: spans.is_equal,
    ast.NotEq: lambda a, b: spans.opposite(spans.is_equal(a, b)),
    "min": spans.lesser,
    "max": spans.greater,
}
_STATES: dict[str, _Function] = {
    "offline": lambda values: _if_known(spans.opposite, values.get(ONLINE)),
    "stale": lambda values: spans.of_truth(values.get(ONLINE) is None),
    ONLINE: lambda values: values.get(ONLINE),
    BUS_DOWN: lambda values: values.get(BUS_DOWN),
    ANSWER_EXPECTED: lambda values: values.get(ANSWER_EXPECTED),
}


class Compiled(NamedTuple):
    span: _Function
    points: tuple[str, ...]
    """Those that it names. Any expression also depends on `online`."""

    def number(self, values: Values) -> float | None:
        span = self.span(values)
        return span[0] if span and span[0] == span[1] and abs(span[0]) < _HUGE else None

    def truth(self, values: Values) -> bool | None:
        return spans.truth(self.span(values))


@lru_cache(maxsize=50_000)
def compiled(text: str) -> Compiled:
    """Raises ValueError."""
    names: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        if match[0] in _FUNCTIONS and match.string[match.end() :].lstrip().startswith("("):
            return match[0]
        names.append(match[1] or match[0])
        return f"p{len(names) - 1}"

    source = " ".join(_NAME.sub(placeholder, text).replace("^", "**").split())
    if "#" in source:
        raise ValueError("put a name that holds # in [brackets]")
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many nested" in error.msg:
            raise ValueError("the expression is nested too deeply") from None
        raise ValueError(
            "this is no expression; compare with == or <, and join with and, or"
        ) from None
    if sum(1 for _ in ast.walk(tree)) > _MOST_NODES:
        raise ValueError("the expression is too long; make two rules of it")
    points = (name for name in names if name not in ("offline", "stale", ONLINE))
    return Compiled(_Compiler(names).function(tree), tuple(dict.fromkeys(points)))


def _checked(text: str) -> str:
    compiled(text)
    return text


Expression = Annotated[
    str,
    StringConstraints(max_length=1000),
    BeforeValidator(
        lambda value: str(value) if type(value) in (int, float) else value, str | float
    ),
    AfterValidator(_checked),
]


class _Compiler:
    def __init__(self, names: list[str]) -> None:
        self._names = names

    def function(self, node: ast.expr) -> _Function:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                span = (float(number), float(number))
                return lambda _: span
            case ast.Name(id=placeholder) if placeholder[1:].isdecimal():
                return _reading(self._names[int(placeholder[1:])])
            case ast.UnaryOp(op=ast.USub() | ast.Not() as operator):
                change = spans.opposite if isinstance(operator, ast.Not) else spans.negated
                return _applied(change, self.function(node.operand))
            case ast.BinOp() if type(node.op) in _OPERATIONS:
                return _joined(type(node.op), self.function(node.left), self.function(node.right))
            case ast.BoolOp():
                return _logic(isinstance(node.op, ast.Or), list(map(self.function, node.values)))
            case ast.Compare() if all(type(operator) in _OPERATIONS for operator in node.ops):
                pairs = pairwise(map(self.function, [node.left, *node.comparators]))
                tests = [_joined(type(op), *pair) for op, pair in zip(node.ops, pairs, strict=True)]
                return _logic(False, tests) if tests[1:] else tests[0]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args)
        raise ValueError(
            "an expression has only points, numbers, + - * / ^, comparisons, and, or, not"
        )

    def _call(self, name: str, arguments: list[ast.expr]) -> _Function:
        functions = list(map(self.function, arguments))
        if name in ("min", "max") and functions:
            return reduce(lambda left, right: _joined(name, left, right), functions)
        if name == "abs" and len(functions) == 1:
            return _applied(spans.magnitude, functions[0])
        if name == "missing" and len(functions) == 1 and isinstance(arguments[0], ast.Name):
            return lambda values: (
                spans.of_truth(functions[0](values) is None) if values.get(ONLINE) == TRUE else None
            )
        raise ValueError("the functions are abs(x), min(x, y), max(x, y) and missing(point)")


def _reading(name: str) -> _Function:
    """A value holds only while its asset is online."""
    return _STATES.get(name) or (
        lambda values: values.get(name) if values.get(ONLINE) == TRUE else None
    )


def _if_known(change: Callable[[Span], Span], span: Span | None) -> Span | None:
    return span and change(span)


def _applied(change: Callable[[Span], Span], operand: _Function) -> _Function:
    return lambda values: _if_known(change, operand(values))


def _joined(operator: object, left: _Function, right: _Function) -> _Function:
    operation = _OPERATIONS[operator]
    return lambda values: operation(a, b) if (a := left(values)) and (b := right(values)) else None


def _logic(decisive: bool, parts: list[_Function]) -> _Function:
    """One true part decides `or`, and one false part `and`, even if the others are unknown."""

    def result(values: Values) -> Span | None:
        truths = [spans.truth(part(values)) for part in parts]
        return spans.of_truth(
            decisive if decisive in truths else None if None in truths else not decisive
        )

    return result
