"""Logs of terminals and sniffers. The layout that yields the most frames is taken as the file's."""

import re
from collections.abc import Iterator, Sequence

from pitlamp.errors import PitlampError
from pitlamp.times import Microseconds
from pitlamp_edge.captures.capture import Capture, Clock, Hints
from pitlamp_edge.captures.formats import raw
from pitlamp_edge.captures.formats.causes import why_no_modbus
from pitlamp_edge.captures.formats.hex_layouts import Layout, possible_layouts
from pitlamp_edge.captures.formats.timestamps import Timestamps
from pitlamp_edge.captures.formats.worth import protocol_of, worth
from pitlamp_edge.captures.inputs import Input
from pitlamp_edge.protocols.links import Chunk, Chunks, Framing, Link

_TRIAL_LINES = 300
_TRIAL_CHARACTERS = 24_000
_DUMP_OFFSET = re.compile(r"[0-9a-fA-F]{6,8}\b")
_MOST_REPEATS = 4096


def read(source: Input, sample: list[str], lines: Iterator[list[str]], hints: Hints) -> Capture:
    stamps = Timestamps(sample, hints)
    layout, link, trial = _best_layout(sample, hints)

    as_it_is = [(Link(raw.framing_of(source.head)), source.head[:_TRIAL_CHARACTERS], None)]
    if stamps.clock is Clock.NONE and worth(as_it_is) >= max(1, worth(trial)):
        return raw.read(source)  # Modbus ASCII, or RTU whose registers hold text
    if not worth(trial) and worth([(Link(Framing.RTU), source.head, None)]):
        return raw.read(source)  # the text was only a banner
    if not trial:
        raise PitlampError(
            "this is text without any bytes in hex; a capture has lines such as 01 03 00 00"
        )

    untimed = _untimed(trial)
    if stamps.clock is Clock.RELATIVE and 10 * worth(trial) < 9 * worth(untimed):
        stamps.clock = Clock.NONE  # they are not seconds, or replies would not all come so late

    batches = _chunks(lines, stamps, layout, link)
    cause = why_no_modbus(b"".join(data for _, data, _ in trial))
    kind = "a hex log" if link.framing is Framing.RTU else "a Modbus ASCII log"
    return Capture(kind, stamps.clock, batches, stamps.notes, cause, protocol=protocol_of(untimed))


def _best_layout(sample: list[str], hints: Hints) -> tuple[Layout, Link, Chunks]:
    stamps = Timestamps(sample, hints)
    timed = [stamps.take_from(line) for line in sample]

    # A long banner may come before the first frame.
    for start in range(0, len(timed) or 1, _TRIAL_LINES):
        trials = _trials(_first_characters(timed[start : start + _TRIAL_LINES]))
        scores = {chunks: _score(chunks) for chunks in trials}
        best = max(trials, key=scores.__getitem__)
        if scores[best][0] > 0 or start >= 10 * _TRIAL_LINES:
            break
    return trials[best], best[0][0] if best else Link(Framing.RTU), best


def _untimed(chunks: Chunks) -> Chunks:
    return [(link, data, None) for link, data, _ in chunks]


def _score(chunks: Chunks) -> tuple[int, int]:
    """Of two layouts that make as much sense, the better is the one that finds more bytes."""
    return worth(_untimed(chunks)), sum(len(data) for _, data, _ in chunks)


def _first_characters(
    timed: Sequence[tuple[str, Microseconds | None]],
) -> list[tuple[str, Microseconds | None]]:
    taken, room = [], _TRIAL_CHARACTERS
    for line, time in timed:
        if room > 0:
            taken.append((line[:room], time))
            room -= len(line)
    return taken


def _trials(timed: Sequence[tuple[str, Microseconds | None]]) -> dict[tuple[Chunk, ...], Layout]:
    trials: dict[tuple[Chunk, ...], Layout] = {}
    for layout in possible_layouts([line for line, _ in timed]):
        found = [(data, time) for line, time in timed if (data := layout.bytes_in(line))]
        link = Link(raw.framing_of(b"".join(data for data, _ in found)))
        trials.setdefault(tuple((link, data, time) for data, time in found), layout)
    return trials


def _chunks(
    batches: Iterator[list[str]], stamps: Timestamps, layout: Layout, link: Link
) -> Iterator[Chunks]:
    last_line, last_data, is_repeated = "", b"", False
    for lines in batches:
        chunks: list[Chunk] = []
        for line in lines:
            if line == "*":  # hexdump and od leave out lines that repeat the one before
                is_repeated = True
                continue
            if is_repeated and last_data:
                chunks += [(link, last_data, None)] * _repeats(last_line, line, len(last_data))

            rest, time = stamps.take_from(line)
            last_line, last_data, is_repeated = line, layout.bytes_in(rest), False
            if last_data:
                chunks.append((link, last_data, time))
        yield chunks


def _repeats(line_before: str, line_after: str, width: int) -> int:
    before, after = _DUMP_OFFSET.match(line_before), _DUMP_OFFSET.match(line_after)
    if not before or not after:
        return 0
    base = 8 if re.fullmatch("[0-7]{14}", before[0] + after[0]) else 16  # od counts in octal
    return min((int(after[0], base) - int(before[0], base)) // width - 1, _MOST_REPEATS)
