"""Which transactions a user has asked to see."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from pitlamp.errors import PitlampError
from pitlamp.times import SECOND, Microseconds, from_datetime, parse_moment
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Transaction
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG

_SECONDS = re.compile(r"\d{1,12}(\.\d*)?")


def numbers(option: str, lists: Sequence[str]) -> frozenset[int]:
    """From such as `1,3` and `10-16`."""
    chosen: set[int] = set()
    for item in (item.strip() for text in lists for item in text.split(",")):
        match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", item)
        if match is None:
            raise PitlampError(f"{option} takes numbers such as 3, 1,4 or 10-16, not {item!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise PitlampError(f"{option} takes the lower number first: {last}-{first}, not {item}")
        chosen.update(range(first, last + 1))
    return frozenset(chosen)


def span_between(start: str | None, end: str | None, zone: tzinfo) -> Span:
    def parse(text: str) -> Microseconds:
        if _SECONDS.fullmatch(text):
            return round(float(text) * SECOND)
        return from_datetime(parse_moment(text, zone))

    return Span(parse(start) if start else ALL_TIME.start, parse(end) if end else ALL_TIME.end)


def check_times(given: Sequence[str | None], clock: Clock) -> None:
    for text in filter(None, given):
        if clock is Clock.NONE:
            raise PitlampError("this capture has no times to select by; give it some with --start")
        if (clock is Clock.RELATIVE) != bool(_SECONDS.fullmatch(text)):
            kind = "seconds, as in its table" if clock is Clock.RELATIVE else "a date and a time"
            raise PitlampError(f"for this capture, --from and --to take {kind}, not {text!r}")


@dataclass(frozen=True)
class Selection:
    units: frozenset[int]
    functions: frozenset[int]
    span: Span

    def of(self, events: list[Event]) -> list[Event]:
        takes_all = not (self.units or self.functions) and self.span == ALL_TIME
        return events if takes_all else [event for event in events if self._takes(event)]

    def _takes(self, event: Event) -> bool:
        if event.time is not None and not self.span.start <= event.time < self.span.end:
            return False
        if isinstance(event, Noise):
            return not (self.units or self.functions)
        frame = event.request.frame if isinstance(event, Transaction) else event.frame
        unit, function = frame[0], frame[1] & ~EXCEPTION_FLAG
        has_the_unit = not self.units or unit in self.units
        return has_the_unit and (not self.functions or function in self.functions)
