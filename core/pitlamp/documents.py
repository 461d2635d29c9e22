"""YAML that people write, checked against a model. Errors give file, line and cause."""

import difflib
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import islice
from typing import Annotated, Literal, Protocol, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError
from pydantic_core import ErrorDetails

from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError, cause_of, place_of

MAX_BYTES = 8 * 2**20
MAX_VALUES = 1_000_000
MAX_DEPTH = 32
_PROBLEMS_SHOWN = 10
_TOO_LARGE = f"the file expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels"

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Section(BaseModel):
    """A part of a document. A key that it does not know is a mistake, not a comment."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _from_hex(value: object) -> object:
    is_hex = isinstance(value, str) and value.lower().startswith("0x")
    return int(str(value), 16) if is_hex else value


def _as_number(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _plain(number: Decimal) -> int | float | str:
    if number == int(number):
        return int(number)
    return float(number) if Decimal(repr(float(number))) == number else str(number)


Integer = Annotated[int, BeforeValidator(_from_hex)]
Number = Annotated[
    Decimal,
    Field(ge=-(10**39), le=10**39, decimal_places=45),
    PlainSerializer(_plain, when_used="json"),
]
Version1 = Annotated[Literal[1], BeforeValidator(_as_number)]

SectionT = TypeVar("SectionT", bound=Section)


class Surroundings(Protocol):
    """Where a document lies, for its validators to read the files that it refers to."""

    def read(self, reference: str, model: type[SectionT]) -> SectionT | None: ...


class _LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def parse_document(
    content: bytes, model: type[SectionT], file_name: str, context: Surroundings | None = None
) -> SectionT:
    if len(content) > MAX_BYTES:
        raise PitlampError(f"{file_name}: the file is larger than {MAX_BYTES:,} bytes")
    try:
        root = _compose(_to_text(content))
        data = _PlainData().of(root)
    except _LineError as error:
        raise PitlampError(f"{file_name}, {error}") from None

    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        problems = error.errors(include_url=False)
        lines = [f"{file_name}, {_explain(p, problems, root)}" for p in problems[:_PROBLEMS_SHOWN]]
        raise PitlampError("\n".join(lines)) from None


def _to_text(content: bytes) -> str:
    encoding = marked_encoding(content) or "utf-8"
    try:
        # No-break spaces come with text that was copied from a web page.
        return content.decode(encoding).replace("\N{NO-BREAK SPACE}", " ")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        cause = f"byte {error.object[error.start]:#04x} is in an unknown code page"
        raise _LineError(line, f"{cause}; save the file as UTF-8") from None


def _compose(text: str) -> yaml.Node:
    try:
        if len(text) > MAX_VALUES:
            _refuse_a_huge_tree(text)
        root: yaml.Node | None = yaml.compose(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        has_tab = "\t" in "".join(text.splitlines()[line : line + 1])
        hint = "; indent with spaces, not tabs" if has_tab else ""
        raise _LineError(line + 1, f"this is not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise _LineError(line, "it holds a control character; save it as UTF-8 text") from None
    if root is None:
        raise _LineError(1, "the file is empty")
    return root


def _refuse_a_huge_tree(text: str) -> None:
    """Before it is built, which could take a gigabyte."""
    values = (each for each in yaml.parse(text, Loader=_Loader) if isinstance(each, yaml.NodeEvent))
    if too_many := next(islice(values, MAX_VALUES, None), None):
        raise _LineError(too_many.start_mark.line + 1 if too_many.start_mark else 1, _TOO_LARGE)


class _PlainData:
    """Leaves every scalar as text for the model to read, so `no` stays a word and `010` is ten."""

    def __init__(self) -> None:
        self._values = 0

    def of(self, node: yaml.Node, depth: int = 0) -> object:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise _LineError(_line_of(node), _TOO_LARGE)

        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item, depth + 1) for item in node.value]
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, object]:
        merged: dict[str, object] = {}
        own: dict[str, object] = {}
        for key, value_node in node.value:
            value = self.of(value_node, depth + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise _LineError(_line_of(key), "a key must be plain text")
            if key.value in own:
                raise _LineError(_line_of(key), f"{key.value!r} is given twice")
            if key.value == "<<" and isinstance(value, dict):
                merged = value
            else:
                own[key.value] = value
        # A key with nothing after it is as good as absent.
        return {key: value for key, value in (merged | own).items() if value is not None}


def _explain(problem: ErrorDetails, others: list[ErrorDetails], root: yaml.Node) -> str:
    cause = cause_of(problem)
    if problem["type"] == "extra_forbidden":
        missing = [str(other["loc"][-1]) for other in others if other["type"] == "missing"]
        close = difflib.get_close_matches(str(problem["loc"][-1]), missing, n=1)
        cause = f"unknown key; did you mean {close[0]!r}?" if close else "unknown key"
    elif problem["type"] == "model_type":
        cause = "expected `key: value` lines"
    elif isinstance(problem["input"], str):
        cause += f" (found {problem['input'][:60]!r})"

    place = place_of(problem)
    line = _line_at(root, problem["loc"])
    return f"line {line}: {place}: {cause}" if place else f"line {line}: {cause}"


def _line_at(node: yaml.Node, path: Sequence[int | str]) -> int:
    line = _line_of(node)
    for step in path:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            if step >= len(node.value):  # the item that a list lacks
                break
            node = node.value[step]
            line = _line_of(node)
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value == step:
                    node, line = value, _line_of(key)
    return line


def _line_of(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def to_yaml(document: Section, *, in_blocks: bool = False) -> str:
    """Without what is at its default."""
    data = _with_numeric_keys(document.model_dump(mode="json", exclude_defaults=True))
    return yaml.safe_dump(
        data,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=False if in_blocks else None,
        width=200,
    )


def _with_numeric_keys(data: object) -> object:
    """JSON has made text of them."""
    if isinstance(data, dict):
        is_numeric = re.compile(r"0|-?[1-9][0-9]{0,18}").fullmatch
        return {
            int(key) if is_numeric(key) else key: _with_numeric_keys(value)
            for key, value in data.items()
        }
    return list(map(_with_numeric_keys, data)) if isinstance(data, list) else data


def refuse_repeats(what: str, values: Sequence[object]) -> None:
    """For validators: raise if a value comes twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{what} {value!r} is used twice")
        seen.add(value)
