"""Asks the tap, one request at a time, for whatever the ledger lacks."""

import logging
from collections.abc import Iterator
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.tap_link import Answer, AskEarlier, Fetch, Frame, Outcome, Status
from pitlamp_edge.sources.bus_tap import undated
from pitlamp_edge.sources.bus_tap.ledger import Ledger
from pitlamp_edge.sources.bus_tap.progress import UndatedProgress

log = logging.getLogger(__name__)

_ASK_AGAIN_AFTER = 2 * SECOND
_TRY_THE_DISK_AFTER = 60 * SECOND


class Fetcher:
    def __init__(self, name: str, ledger: Ledger, folder: Path, tokens: Iterator[int]) -> None:
        self._name = name
        self._ledger = ledger
        self._progress = ledger.progress
        self._folder = folder
        self._tokens = tokens
        self._asked: Fetch | AskEarlier | None = None
        self._next_request = self._card_awaited_until = self._disk_awaited_until = 0
        self._undated: list[Frame] = []

    def request(
        self, status: Status, now: Microseconds, *, with_history: bool
    ) -> Fetch | AskEarlier | None:
        if now < self._next_request:
            return None
        with_history &= now >= self._card_awaited_until
        progress, self._undated, self._asked = self._progress, [], None
        if wanted := self._ledger.wanted(status, with_history=with_history):
            self._asked = Fetch(next(self._tokens), *wanted)
        elif with_history and progress.searching_before:
            self._asked = AskEarlier(next(self._tokens), progress.searching_before[0])
        elif with_history and progress.undated and now >= self._disk_awaited_until:
            first = progress.undated[0]
            self._asked = Fetch(next(self._tokens), first.boot, first.unheard)
        if self._asked:
            self._next_request = now + _ASK_AGAIN_AFTER
        return self._asked

    def take(self, frame: Frame) -> None:
        self._ledger.take(frame)
        for first in self._progress.undated[:1]:
            if frame[:2] == (first.boot, first.unheard + len(self._undated)):
                self._undated.append(frame)

    def answered(self, answer: Answer, status: Status, now: Microseconds) -> None:
        asked = self._asked
        if asked is None or answer.token != asked.token:
            return
        self._asked, self._next_request = None, now
        if answer.outcome == Outcome.LATER:
            self._card_awaited_until, self._next_request = now + SECOND, now + SECOND // 4
        elif isinstance(asked, AskEarlier):
            self._found_earlier(answer)
        else:
            if answer.outcome == Outcome.GONE:
                self._ledger.gone(asked.boot, asked.sequence, answer.sequence)
            elif answer.outcome == Outcome.NO_MORE and asked.boot != status.boot:
                self._ledger.ended(asked.boot, asked.sequence)
            for first in self._progress.undated[:1]:
                if (first.boot, first.unheard) == (asked.boot, asked.sequence):
                    self._keep_undated(first, answer, now)

    def _found_earlier(self, answer: Answer) -> None:
        del self._progress.searching_before[0]
        if answer.outcome == Outcome.DONE and self._ledger.note_boot(answer.boot):
            acknowledged = answer.sequence
            self._progress.undated.append(UndatedProgress(boot=answer.boot, unheard=acknowledged))
            if not acknowledged:  # which an edge does only once it has all that came before
                self._progress.searching_before.append(answer.boot)

    def _keep_undated(self, progress: UndatedProgress, answer: Answer, now: Microseconds) -> None:
        path = undated.path_of(self._folder, progress.boot)
        if answer.outcome == Outcome.GONE:
            self._progress.lost_frames += answer.sequence - progress.unheard
            progress.unheard = answer.sequence
        elif answer.outcome == Outcome.NO_MORE:
            del self._progress.undated[0]
            if progress.size:
                log.warning("%s: frames that nothing can date are in %s", self._name, path)
        elif self._undated:
            try:
                undated.append(self._folder, progress, self._undated)
            except (OSError, PitlampError) as error:
                log.error("%s: cannot write %s: %s", self._name, path, error)
                self._disk_awaited_until = now + _TRY_THE_DISK_AFTER
