"""The times that loggers put on their lines."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from itertools import pairwise

from pitlamp.times import SECOND, Microseconds, from_datetime
from pitlamp_edge.captures.capture import Clock, DateOrder, Hints

_DAY: Microseconds = 86_400 * SECOND
_YEAR_2001: Microseconds = 10**9 * SECOND

# A time must stand alone, or dotted, dashed and colon-separated bytes would pass for one.
_ALONE, _END = r"(?<![0-9])(?<![0-9A-Fa-f][.:-])", r"(?![0-9]|[.:-][0-9A-Fa-f]{2}[.:-])"
_FRACTION = r"(?:(?:\.|[,:](?=\d{3}))(?P<fraction>\d{1,9}))?(?: ?(?P<half>[AaPp][Mm])\b)?"
_TIME = rf"(?P<hour>\d\d?)[:.-](?P<minute>\d\d)[:.-](?P<second>\d\d){_FRACTION}"
_OFFSET = r"(?P<offset>Z|(?: ?\+|-)\d\d:?\d\d(?![0-9A-Fa-f]))?"

_YEAR_FIRST = re.compile(
    rf"{_ALONE}(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[\sT_,;-]{{1,3}}{_TIME}{_OFFSET}"
)
_YEAR_LAST = re.compile(
    rf"{_ALONE}(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)[-/.](?P<year>\d{{4}}|\d\d)[\s,;]{{1,3}}{_TIME}{_OFFSET}"
)
_TIME_OF_DAY = re.compile(
    rf"{_ALONE}(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d){_FRACTION}{_END}"
)
_SECONDS = re.compile(
    r"(?<![\w.,])(?P<second>\d{1,12})(?:\.|,(?=\d{3}))(?P<fraction>\d{1,9})(?![0-9A-Fa-f.])"
)
_PATTERNS = (_YEAR_FIRST, _YEAR_LAST, _TIME_OF_DAY, _SECONDS)


class Timestamps:
    """Learns from a sample how a log writes its times, then reads them line by line."""

    def __init__(self, sample: Sequence[str], hints: Hints) -> None:
        self.notes: list[str] = []
        self._zone = hints.zone
        self._order = hints.date_order
        self._last: Microseconds | None = None
        self._days_passed = 0

        self._pattern, matches = _pattern_of(sample)
        self.clock = self._clock_of(matches)

    def take_from(self, line: str) -> tuple[str, Microseconds | None]:
        """The line without its time, and the time in force."""
        match = self._pattern.search(line) if self._pattern else None
        if match is None:
            return line, self._last
        if self.clock is not Clock.NONE:
            self._last = self._time_of(match)
        return f"{line[: match.start()]}|{line[match.end() :]}", self._last

    def _clock_of(self, matches: list[re.Match[str]]) -> Clock:
        if self._pattern is _YEAR_LAST:
            self._order = self._order or self._order_shown_by(matches)
            return Clock.DATED if self._order else Clock.RELATIVE
        if self._pattern is _SECONDS:
            times = list(map(_within_the_day, matches))
            if 10 * sum(later < earlier for earlier, later in pairwise(times)) > len(times):
                return Clock.NONE  # each is the gap since the line before, or no time at all
            return Clock.DATED if _YEAR_2001 < times[0] < 5 * _YEAR_2001 else Clock.RELATIVE
        return {None: Clock.NONE, _YEAR_FIRST: Clock.DATED}.get(self._pattern, Clock.RELATIVE)

    def _order_shown_by(self, matches: list[re.Match[str]]) -> DateOrder | None:
        if any(int(match["other"]) > 12 for match in matches):
            return DateOrder.MONTH_FIRST
        if matches[0]["mark"] == "." or any(int(match["first"]) > 12 for match in matches):
            return DateOrder.DAY_FIRST
        self.notes.append(
            f"in {matches[0][0]!r}, either number could be the month, so the times have no dates; "
            "say which with --date-order dmy or mdy"
        )
        return None

    def _time_of(self, match: re.Match[str]) -> Microseconds | None:
        time = _within_the_day(match)
        if self._pattern is _SECONDS:
            return time
        if self.clock is Clock.DATED:
            return self._dated(match, time)

        if self._last is not None and time + self._days_passed * _DAY < self._last - _DAY // 2:
            self._days_passed += 1
        return time + self._days_passed * _DAY

    def _dated(self, match: re.Match[str], time: Microseconds) -> Microseconds | None:
        if self._pattern is _YEAR_FIRST:
            month, day = match["month"], match["day"]
        elif self._order is DateOrder.DAY_FIRST:
            month, day = match["other"], match["first"]
        else:
            month, day = match["first"], match["other"]

        year = int(match["year"]) + (2000 if len(match["year"]) == 2 else 0)
        try:
            zone = _zone_of(match["offset"]) if match["offset"] else self._zone
            local = datetime(year, int(month), int(day), tzinfo=zone) + timedelta(microseconds=time)
        except (OverflowError, ValueError):
            return self._last

        moment = from_datetime(local)
        if self._last is not None and moment < self._last - 60 * SECOND:
            return from_datetime(local.replace(fold=1))  # the hour that autumn repeats
        return moment


def _pattern_of(sample: Sequence[str]) -> tuple[re.Pattern[str] | None, list[re.Match[str]]]:
    found = {pattern: list(filter(None, map(pattern.search, sample))) for pattern in _PATTERNS}
    for pattern, matches in found.items():
        if matches and 4 * len(matches) >= len(sample):
            return pattern, matches
    # A time may head many lines of bytes. One or two are more likely a banner's.
    for pattern, matches in found.items():
        if len(matches) >= 3 and pattern is not _SECONDS:
            return pattern, matches
    return None, []


def _within_the_day(match: re.Match[str]) -> Microseconds:
    parts = match.groupdict()
    hour = int(parts.get("hour") or 0)
    if half := parts.get("half"):
        hour = hour % 12 + (12 if half[0] in "Pp" else 0)
    seconds = (hour * 60 + int(parts.get("minute") or 0)) * 60 + int(parts["second"])
    return seconds * SECOND + int((parts["fraction"] or "").ljust(6, "0")[:6])


def _zone_of(offset: str) -> timezone:
    digits = offset.strip().replace(":", "").replace("Z", "+0000")
    size = timedelta(hours=int(digits[1:3]), minutes=int(digits[3:]))
    return timezone(-size if digits[0] == "-" else size)
