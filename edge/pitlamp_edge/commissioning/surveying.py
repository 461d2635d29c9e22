"""Surveys a capture, or a live port for a while."""

import time
from collections.abc import Iterator
from itertools import takewhile

from pitlamp_edge.captures.capture import Capture, Hints
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.discovery.survey import Survey
from pitlamp_edge.protocols.links import Chunks
from pitlamp_edge.protocols.modbus.decoder import decode


def survey_of(name: str, hints: Hints, span: Span = ALL_TIME, seconds: float = 30) -> Survey:
    """`seconds` is how long to listen, if the capture is live."""
    capture = open_capture(name, hints, span)
    survey, summary = Survey(), Summary(name, capture, shows_progress=True)
    for events in decode(_for_a_while(capture, seconds), capture.now):
        summary.count(events)
        for event in events:
            if event.time is None or span.start <= event.time < span.end:
                survey.follow(event)
    summary.conclude()
    return survey


def _for_a_while(capture: Capture, seconds: float) -> Iterator[Chunks]:
    deadline = time.monotonic() + seconds
    return takewhile(lambda _: capture.now is None or time.monotonic() < deadline, capture.batches)
