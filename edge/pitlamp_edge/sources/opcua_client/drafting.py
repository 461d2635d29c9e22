"""A draft profile, from the variables that browsing has found."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import count
from typing import Any

from asyncua import ua
from pydantic import ValidationError

from pitlamp.model import is_reserved_name
from pitlamp.profiles.point import Point
from pitlamp.profiles.raw_types import RawType
from pitlamp_edge.sources.opcua_client.browsing import Variable
from pitlamp_edge.sources.opcua_client.values import NUMBER_TYPES, plain_text

_NAME_LENGTH = 110  # which leaves room for a number
_MOST_LABELS = 1000


def points_of(variables: Sequence[Variable], left_out: Counter[str]) -> list[Point]:
    points = []
    for variable, name in zip(variables, names_for([v.path for v in variables]), strict=True):
        try:
            points.append(_point(variable, name))
        except ValidationError:
            left_out["nodes whose address is too long"] += 1
    return points


def names_for(paths: Sequence[tuple[str, ...]]) -> list[str]:
    """The shortest end of each path that no other shares; failing that, it is numbered."""
    names = [_name(path[-1:]) for path in paths]
    for length in range(2, max(map(len, paths), default=0) + 1):
        uses = Counter(names)
        names = [
            _name(path[-length:]) if uses[name] > 1 else name
            for name, path in zip(names, paths, strict=True)
        ]

    taken = set(names)
    numbers: dict[str, Iterator[int]] = {}
    for at, name in enumerate(names):
        if name in numbers:
            names[at] = next(new for n in numbers[name] if (new := f"{name} {n}") not in taken)
            taken.add(names[at])
        else:
            numbers[name] = count(2)
    return names


def _name(path: tuple[str, ...]) -> str:
    steps = filter(None, (plain_text(step, _NAME_LENGTH) for step in path))
    name = ".".join(steps)[-_NAME_LENGTH:].strip() or "Unnamed"
    return name.capitalize() if is_reserved_name(name) else name


def _point(variable: Variable, name: str) -> Point:
    facts, kind = variable.facts, NUMBER_TYPES.get(variable.kind, RawType.STRING)
    level = facts["UserAccessLevel"]
    is_writable = isinstance(level, int) and level & 1 << ua.AccessLevel.CurrentWrite
    description = _text(facts["Description"], 2000)
    point = {
        "name": name,
        "description": "" if description == variable.path[-1] else description,
        "node": variable.address,
        "type": kind,
        "unit": _text(getattr(facts.get("EngineeringUnits"), "DisplayName", None), 32),
        "labels": _labels(facts),
        "access": "write" if is_writable and kind is not RawType.STRING else "read",
    }
    try:
        return Point.model_validate(point | {"range": _range(facts.get("EURange"))})
    except ValidationError:  # servers say "no range" with 0 to 0, NaN, or the largest doubles
        return Point.model_validate(point)


def _range(given: object) -> tuple[Decimal, Decimal] | None:
    if not isinstance(given, ua.Range):
        return None
    return Decimal(repr(given.Low)), Decimal(repr(given.High))


def _labels(facts: dict[str, Any]) -> dict[int, str]:
    names = {0: facts.get("FalseState"), 1: facts.get("TrueState")}
    if isinstance(texts := facts.get("EnumStrings"), list):
        names = dict(enumerate(texts))
    if isinstance(values := facts.get("EnumValues"), list):
        names = {v.Value: v.DisplayName for v in values if isinstance(v, ua.EnumValueType)}
    labels = [(value, text) for value, name in names.items() if (text := _text(name, 120))]
    return dict(labels[:_MOST_LABELS])


def _text(given: object, most: int) -> str:
    text = given.Text if isinstance(given, ua.LocalizedText) else given
    return plain_text(text, most) if isinstance(text, str) else ""
