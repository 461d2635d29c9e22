"""What came of a command, from what the source gave or raised."""

from decimal import Decimal
from typing import NamedTuple

from pitlamp.commands import Output, State, as_text, digits_of
from pitlamp.profiles.point import Value
from pitlamp_edge.sources.source import ExpiredError, NotDoneError


class Outcome(NamedTuple):
    state: State
    detail: str = ""
    read_back: str | None = None
    output: Output | None = None


def of_write(wanted: Decimal, read_back: Value) -> Outcome:
    state = State.DONE if read_back == wanted else State.DIFFERS
    if read_back is None:
        return Outcome(state)
    text = digits_of(read_back) if isinstance(read_back, Decimal) else read_back
    return Outcome(state, read_back=as_text(text))


def of_error(error: Exception, *, is_write: bool) -> Outcome:
    """A write has failed only if its source is certain of that."""
    if isinstance(error, ExpiredError):
        return Outcome(State.EXPIRED, str(error))
    is_certain = isinstance(error, NotDoneError) or not is_write
    return Outcome(State.FAILED if is_certain else State.UNKNOWN, str(error) or repr(error))
