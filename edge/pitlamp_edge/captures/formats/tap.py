"""The earlier tap's lines: `file|message|length|hex|dd-mm-yyyy HH-MM-SS` in UTC, one a frame."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache

from pitlamp.times import Microseconds, from_datetime
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.protocols.links import SERIAL_LINE, Chunk, Chunks

KIND = "tap lines"

_LINE = re.compile(
    r"\s*(\d{1,12}) *\| *(\d{1,12}) *\| *\d+ *\| *((?:[0-9A-Fa-f]{2} ?)+) *\| *"
    r"(\d\d?-\d\d?-\d{4} +\d\d?[-:]\d\d?[-:]\d\d?)(?!\d)"
)


class Numbering:
    """Follows the tap's numbers from line to line, and so knows where some are missing."""

    def __init__(self) -> None:
        self.unreadable_lines = 0
        self._lines_a_file = 0
        self._last: tuple[int, int] | None = None

    def chunks(self, lines: Iterable[str]) -> Chunks:
        chunks: list[Chunk] = []
        for line in lines:
            match = _LINE.match(line)
            time = _moment(match[4]) if match else None
            if match is None or time is None:
                self.unreadable_lines += "|" in line
                continue
            if self._has_skipped(int(match[1]), int(match[2])):
                chunks.append((SERIAL_LINE, b"", time))
            chunks.append((SERIAL_LINE, bytes.fromhex(match[3]), time))
        return chunks

    def _has_skipped(self, file: int, message: int) -> bool:
        last, self._last = self._last, (file, message)
        if last is None or message == last[1] + 1:
            return False
        if file == last[0]:
            return message != last[1]
        self._lines_a_file = max(self._lines_a_file, last[1])
        return message > 1 or file > last[0] + 1 or last[1] < self._lines_a_file


def is_tap_log(sample: Sequence[str]) -> bool:
    return any(_LINE.match(line) for line in sample[:50])


def read(line_batches: Iterator[list[str]], numbering: Numbering) -> Capture:
    notes: list[str] = []

    def batches() -> Iterator[Chunks]:
        before = numbering.unreadable_lines
        yield from map(numbering.chunks, line_batches)
        if unreadable := numbering.unreadable_lines - before:
            notes.append(f"{unreadable:,} damaged lines were left out")

    return Capture(KIND, Clock.DATED, batches(), notes, "none of its frames has a valid CRC")


@lru_cache(maxsize=64)
def _moment(text: str) -> Microseconds | None:
    day, month, year, hour, minute, second = map(int, re.findall(r"\d+", text))
    try:
        return from_datetime(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
    except ValueError:
        return None
