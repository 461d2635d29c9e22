"""What a check has to say."""

from collections.abc import Iterator
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "warning", "fault"]
    topic: str
    text: str
    remedy: str = ""


Findings = Iterator[Finding]


def ok(topic: str, text: str) -> Finding:
    return Finding("ok", topic, text)


def warning(topic: str, text: str, remedy: str) -> Finding:
    return Finding("warning", topic, text, remedy)


def fault(topic: str, text: str, remedy: str) -> Finding:
    return Finding("fault", topic, text, remedy)


def guarded(topic: str, check: Findings) -> Findings:
    """A check that cannot be made must not hide those after it."""
    try:
        yield from check
    except OSError as error:
        yield fault(topic, f"cannot be checked: {error}", "run this as the service's own user")
