"""The counts that every reading of a capture ends with."""

import sys
import time
from collections import Counter
from operator import itemgetter

from pitlamp.errors import PitlampError
from pitlamp.process.commands import print_notes
from pitlamp_edge.captures.capture import Capture, Protocol
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Status, Transaction

_PROGRESS_SECONDS = 5
_NOTES_SHOWN = 20
_OTHER_PROTOCOLS = {
    Protocol.HART_SENSOR: "it is a WirelessHART sensor board's link, which `pitlamp decode` lists"
}


class Progress:
    def __init__(self, things: str, *, is_shown: bool) -> None:
        self._things = things
        self._next = time.monotonic() + _PROGRESS_SECONDS if is_shown else None

    def reached(self, count: int) -> None:
        if self._next and time.monotonic() > self._next:
            print(f"{count:,} {self._things} so far", file=sys.stderr)
            self._next += _PROGRESS_SECONDS


def print_first_notes(capture: Capture) -> None:
    print_notes(capture.notes[:_NOTES_SHOWN])
    if len(capture.notes) > _NOTES_SHOWN:
        print_notes([f"and {len(capture.notes) - _NOTES_SHOWN:,} more"])


class Summary:
    def __init__(self, name: str, capture: Capture, *, shows_progress: bool) -> None:
        self._name = name
        self._capture = capture
        self._statuses: Counter[Status] = Counter()
        self._unpaired_replies = 0
        self._noise_bytes = 0
        self._progress = Progress("transactions", is_shown=shows_progress)

    def count(self, events: list[Event]) -> None:
        transactions = [event for event in events if type(event) is Transaction]
        self._statuses.update(map(itemgetter(1), transactions))
        if len(transactions) < len(events):
            noise = [event.data for event in events if isinstance(event, Noise)]
            self._noise_bytes += sum(map(len, noise))
            self._unpaired_replies += len(events) - len(transactions) - len(noise)
        self._progress.reached(self._statuses.total())

    def conclude(self) -> None:
        """Print the counts, or refuse a capture that held no Modbus."""
        capture, frames = self._capture, self._statuses.total() + self._unpaired_replies
        print_first_notes(capture)

        # In enough noise, a few frames pass the CRC by chance; whole transactions do not.
        has_an_answer = self._statuses[Status.OK] or self._statuses[Status.EXCEPTION]
        if not has_an_answer and frames <= self._noise_bytes // 20_000:
            cause = _OTHER_PROTOCOLS.get(capture.protocol, capture.if_empty)
            raise PitlampError(f"{self._name}, read as {capture.kind}, holds no Modbus: {cause}")

        statuses = ", ".join(f"{self._statuses[status]:,} {status}" for status in Status)
        print(
            f"Read as {capture.kind}: {self._statuses.total():,} transactions ({statuses}); "
            f"{self._unpaired_replies:,} unpaired replies; {self._noise_bytes:,} bytes of noise",
            file=sys.stderr,
        )
