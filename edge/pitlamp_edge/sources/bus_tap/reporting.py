"""The tap's own state, as `bus.tap_*` points and in the log."""

import logging

from pitlamp.model import Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.tap_link import Card, Status, Trouble
from pitlamp_edge.sources.bus_tap.ledger import Ledger
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.timeline import Timeline

log = logging.getLogger(__name__)

_CARD_TROUBLES: dict[int, str] = {
    Card.ABSENT: "has no card",
    Card.FOREIGN: "has a card that was not prepared for it, and leaves that alone",
    Card.FAILED: "cannot use its card",
}


class Reporter:
    def __init__(self, settings: TapSettings, timeline: Timeline) -> None:
        self._name = settings.name
        self._period = round(settings.diagnose_every * SECOND)
        self._figures = FigureLog(timeline)
        self._due = 0
        self._last: tuple[int, int, int] | None = None

    def link_lost(self, now: Microseconds) -> list[Sample]:
        self._due = 0
        return self._figures.changes([Figure(self._name, "tap_link", 0)], now)

    def report(
        self, status: Status, ledger: Ledger, damaged: int, now: Microseconds
    ) -> list[Sample]:
        """Once a period, and at once for another boot, another state of the card, or a loss."""
        progress = ledger.progress
        urgent = status.boot, status.card, progress.lost_frames
        if urgent == self._last and self._due - self._period <= now < self._due:
            return []
        if status.card in _CARD_TROUBLES and (not self._last or self._last[1] != status.card):
            log.warning("%s: the tap %s", self._name, _CARD_TROUBLES[status.card])
        if self._last and progress.lost_frames > self._last[2]:
            lost = progress.lost_frames - self._last[2]
            log.warning("%s: the tap no longer has %d frames that were missed", self._name, lost)
        self._last, self._due = urgent, now + self._period

        backlog = sum(max(0, (each.end or 0) - each.unheard) for each in progress.stretches)
        figures: list[tuple[str, float, str]] = [
            ("link", 1, ""),
            ("card", status.card, ""),
            ("backlog", backlog, "frames"),
            ("lost", progress.lost_frames, "frames"),
            ("dropped", status.dropped_frames, "frames"),
            ("overflow", status.overflowed_bytes, "bytes"),
            ("parity_errors", status.parity_errors, ""),
            ("framing_errors", status.framing_errors, ""),
            ("overruns", status.overruns, ""),
            ("link_errors", status.damaged_messages + damaged, ""),
            ("watchdog_reset", int(Trouble.WATCHDOG_RESET in Trouble(status.troubles)), ""),
            ("no_crystal", int(Trouble.NO_CRYSTAL in Trouble(status.troubles)), ""),
        ]
        if progress.rate:
            figures.append(("drift", round((1 / progress.rate - 1) * 1e6), "ppm"))
        return self._figures.changes(
            (Figure(self._name, f"tap_{name}", value, unit) for name, value, unit in figures), now
        )
