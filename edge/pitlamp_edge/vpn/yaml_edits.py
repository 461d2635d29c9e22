"""Changes to a YAML text that leave its comments and layout alone.

Each change is read back, and refused unless it means exactly what was asked.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

import yaml

from pitlamp.errors import PitlampError

Place = tuple[str | int, ...]
Entry = Mapping[str, str]
_PLAIN = re.compile(r"[A-Za-z/][A-Za-z0-9_./-]*")


def with_value(text: str, place: Place, key: str, value: str | None) -> str:
    """Sets a key of the mapping at `place`. None leaves it as good as absent."""
    mapping = _node_at(text, place)
    old = _child(mapping, key)
    if (None if old is None else _data(old)) == value:
        return text
    if old is None:
        edited = _appended(text, mapping, [f"{key}: {_scalar(value)}"])
    else:
        edited = _replaced(text, old, _scalar(value))
    return _checked(text, edited, place, key, value)


def with_entry(text: str, key: str, entry: Entry) -> str:
    """Adds to the end of a list at the top level."""
    root = _node_at(text, ())
    old = _child(root, key)
    pairs = [f"{name}: {_scalar(value)}" for name, value in entry.items()]
    in_flow = "{" + ", ".join(pairs) + "}"
    in_block = [f"- {pairs[0]}", *(f"  {pair}" for pair in pairs[1:])]

    if isinstance(old, yaml.SequenceNode):
        edited = _appended(text, old, [in_flow] if old.flow_style else in_block)
    elif old is not None:
        edited = _replaced(text, old, f"[{in_flow}]")
    elif root.flow_style:
        edited = _appended(text, root, [f"{key}: [{in_flow}]"])
    else:
        edited = _appended(text, root, [f"{key}:", *(f"  {line}" for line in in_block)])
    return _checked(text, edited, (), key, [*(value_of(text, key) or []), dict(entry)])


def value_of(text: str, key: str) -> Any:
    return _data(_node_at(text, ())).get(key)


def _node_at(text: str, place: Place) -> Any:
    node: Any = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " "), yaml.SafeLoader)
    for step in place:
        node = node.value[step] if isinstance(step, int) else _child(node, step)
        if node is None:
            raise PitlampError(f"{step} is merged in from elsewhere: write it out")
    return node


def _child(mapping: yaml.Node, key: str) -> yaml.Node | None:
    return next((value for name, value in mapping.value if name.value == key), None)


def _data(node: yaml.Node) -> Any:
    if isinstance(node, yaml.MappingNode):
        return {name.value: _data(value) for name, value in node.value}
    if isinstance(node, yaml.SequenceNode):
        return [_data(item) for item in node.value]
    return None if node.tag.endswith(":null") else node.value


def _scalar(value: str | None) -> str:
    if value is None:
        return "null"
    is_plain = _PLAIN.fullmatch(value) and value.lower() != "null"
    return value if is_plain else json.dumps(value, ensure_ascii=False)


def _replaced(text: str, node: yaml.Node, new: str) -> str:
    start, end = node.start_mark.index, node.end_mark.index
    return f"{text[:start]}{' ' if start == end else ''}{new}{text[end:]}"


def _appended(text: str, collection: Any, lines: list[str]) -> str:
    if collection.flow_style:
        if not collection.value:
            return _replaced(text, collection, f"[{lines[0]}]")
        end = _end_of(_last_in(collection))
        return f"{text[:end]}, {lines[0]}{text[end:]}"

    newline = "\r\n" if "\r\n" in text else "\n"
    end = _end_of(collection)
    end = len(text[:end].rstrip("\r\n"))  # a block of text ends after its line breaks
    end += len(re.split(r"[\r\n]", text[end:], maxsplit=1)[0])
    added = "".join(f"{newline}{' ' * _indent_of(text, collection)}{line}" for line in lines)
    return f"{text[:end]}{added}{text[end:]}"


def _indent_of(text: str, collection: Any) -> int:
    first = collection.value[0]
    if isinstance(collection, yaml.MappingNode):
        return int(first[0].start_mark.column)
    dash = text.rfind("-", 0, first.start_mark.index)
    return dash - text.rfind("\n", 0, dash) - 1


def _last_in(collection: Any) -> Any:
    last = collection.value[-1]
    return last[1] if isinstance(collection, yaml.MappingNode) else last


def _end_of(node: Any) -> int:
    """A block's own mark lies beyond the comments that belong to what follows."""
    while isinstance(node, yaml.CollectionNode) and not node.flow_style:
        node = _last_in(node)
    return int(node.end_mark.index)


def _checked(text: str, edited: str, place: Place, key: str, value: object) -> str:
    expected = target = _data(_node_at(text, ()))
    for step in place:
        target = target[step]
    target[key] = value
    try:
        if _data(_node_at(edited, ())) == expected:
            return edited
    except (yaml.YAMLError, RecursionError):
        pass
    raise PitlampError(f"cannot set {key} without changing more: write out the anchors near it")
