"""Times that a user gives, and dates for a capture that has none."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.captures.capture import Capture, Clock, Hints
from pitlamp_edge.protocols.links import BITS_A_BYTE, Chunks

_USUAL_BAUD = 19200
_BYTES_A_STEP = 8


class Span(NamedTuple):
    start: Microseconds = -(2**63)
    end: Microseconds = 2**63


ALL_TIME = Span()


def dated(capture: Capture, hints: Hints) -> Capture:
    """With a start given, the capture's first byte is at that time."""
    if hints.start is None:
        return capture
    if capture.clock is Clock.NONE:
        batches = _at_wire_speed(capture.batches, hints.start, hints.baud or _USUAL_BAUD)
    else:
        batches = _shifted(capture.batches, hints.start)
    return replace(capture, clock=Clock.DATED, batches=batches)


def _shifted(batches: Iterator[Chunks], start: Microseconds) -> Iterator[Chunks]:
    shift = None
    for chunks in batches:
        if shift is None:
            shift = next((start - time for _, _, time in chunks if time is not None), None)
        yield [
            (link, data, start if time is None else time + (shift or 0))
            for link, data, time in chunks
        ]


def _at_wire_speed(batches: Iterator[Chunks], start: Microseconds, baud: int) -> Iterator[Chunks]:
    sent = 0
    for chunks in batches:
        timed = []
        for link, data, _ in chunks:
            for at in range(0, len(data) or 1, _BYTES_A_STEP):
                time = start + (sent + at) * BITS_A_BYTE * SECOND // baud
                timed.append((link, data[at : at + _BYTES_A_STEP], time))
            sent += len(data)
        yield timed
