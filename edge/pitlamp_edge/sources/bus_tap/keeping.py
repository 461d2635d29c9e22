"""Hands the ledger's work on, and knows how much of it is safe on disk."""

from collections import deque

from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.links import Chunk
from pitlamp_edge.sources.bus_tap.ledger import Ledger
from pitlamp_edge.sources.bus_tap.progress import Progress
from pitlamp_edge.sources.source import Outlets
from pitlamp_edge.spool.bookmarks import Bookmark


class Keeper:
    def __init__(self, name: str, outlets: Outlets) -> None:
        self._name = name
        self._outlets = outlets
        self._unarchived: deque[tuple[int, list[Chunk]]] = deque()

    def safe_progress(self) -> Progress:
        try:
            return Progress.model_validate_json(self._outlets.intake.safe_place(self._name) or "{}")
        except ValidationError as error:
            raise PitlampError(
                f"this release cannot read the spool's bookmark for {self._name}: "
                f"{first_problem(error)}"
            ) from None

    def hand_on(self, ledger: Ledger, now: Microseconds) -> None:
        harvest, progress = ledger.harvest, ledger.progress
        progress.serial += 1
        if_cut_off = [sample for stretch in ledger.stretches for sample in stretch.if_cut_off()]
        bookmark = Bookmark(self._name, progress.model_dump_json(), if_cut_off)
        self._outlets.intake.put(harvest.live, bookmark, harvest.past)
        if self._outlets.window:
            self._outlets.window.put(self._name, harvest.live_events, now)
        if self._outlets.raw and harvest.raw:
            self._unarchived.append((progress.serial, harvest.raw))
        harvest.live, harvest.past, harvest.live_events, harvest.raw = [], [], [], []

    def acknowledgement(self) -> tuple[int, int]:
        """The boot and sequence number before which the edge will never need a frame again."""
        safe = self.safe_progress()
        self.archive(safe.serial)
        if safe.undated or safe.searching_before or not safe.stretches:
            return 0, 0
        return safe.stretches[0].boot, safe.stretches[0].replay_from

    def archive(self, serial: int) -> None:
        """Not before their bookmark is safe, or a crash would put frames in the archive twice."""
        while (raw := self._outlets.raw) and self._unarchived and self._unarchived[0][0] <= serial:
            for chunk in self._unarchived.popleft()[1]:
                if chunk[1]:
                    raw.put([chunk])
                else:
                    raw.put_break()
