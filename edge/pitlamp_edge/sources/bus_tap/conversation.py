"""The edge's side of the link: bytes and clock readings in, bytes out."""

import secrets
from itertools import count

from pitlamp.batch import ClockReading
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.ports.settings import PARITIES
from pitlamp_edge.protocols import tap_link
from pitlamp_edge.protocols.tap_link import Answer, Frame, Message, Poll, Status
from pitlamp_edge.sources.bus_tap.fetching import Fetcher
from pitlamp_edge.sources.bus_tap.keeping import Keeper
from pitlamp_edge.sources.bus_tap.ledger import Ledger
from pitlamp_edge.sources.bus_tap.reporting import Reporter
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.bus_tap.timing import TapClock
from pitlamp_edge.sources.source import Outlets

_POLL_EVERY = SECOND // 4
_MOST_UNANSWERED = 12


class Conversation:
    def __init__(self, settings: TapSettings, outlets: Outlets) -> None:
        self.settings = settings
        self._intake = outlets.intake
        self._keeper = Keeper(settings.name, outlets)
        self._ledger = Ledger(self._keeper.safe_progress(), settings, outlets.timeline.stamp(0))
        self._reporter = Reporter(settings, outlets.timeline)
        # An answer meant for an earlier run must not pass for one of this run's.
        self._tokens = (token % 2**32 for token in count(secrets.randbits(32)))
        self._fetcher = Fetcher(settings.name, self._ledger, outlets.folder, self._tokens)
        self._reader = tap_link.Reader()
        self._boot, self._clock = 0, TapClock()
        self._status: Status | None = None
        self._unanswered: dict[int, Microseconds] = {}
        self._next_poll = 0

    @property
    def is_in_contact(self) -> bool:
        return self._status is not None

    @property
    def trouble(self) -> str | None:
        if len(self._unanswered) <= _MOST_UNANSWERED:
            return None
        if version := self._reader.other_version:
            return f"the tap speaks version {version} of the link, not {tap_link.VERSION}"
        return "no tap answers"

    def speak(self, now: ClockReading) -> bytes:
        requests: list[tap_link.Request] = []
        if now.monotonic >= self._next_poll:
            baud, parity, stop_bits = self.settings.line
            token, safe = next(self._tokens), self._keeper.acknowledgement()
            requests.append(Poll(token, *safe, baud, PARITIES.index(parity), stop_bits))
            self._unanswered[token], self._next_poll = now.monotonic, now.monotonic + _POLL_EVERY
        if self._status:
            has_room = self._intake.has_room_for_history
            if request := self._fetcher.request(self._status, now.monotonic, with_history=has_room):
                requests.append(request)
        return b"".join(map(tap_link.encode, requests))

    def hear(self, data: bytes, now: ClockReading) -> None:
        messages = self._reader.feed(data)
        if self._intake.is_full:  # the tap keeps it all meanwhile
            self._unanswered.clear()
            if self._status:
                self._pause(now)
        elif messages:
            for message in messages:
                self._follow(message, now)
            self._keeper.hand_on(self._ledger, now.wall)

    def reconfigure(self, settings: TapSettings) -> None:
        self.settings = settings
        self._ledger.reconfigure(settings)

    def lose_link(self, now: ClockReading) -> None:
        self._unanswered.clear()
        self._ledger.harvest.live += self._reporter.link_lost(now.wall)
        self._pause(now, is_link_lost=True)

    def end(self, now: ClockReading) -> None:
        self._pause(now)
        self._keeper.archive(self._ledger.progress.serial)

    def _pause(self, now: ClockReading, *, is_link_lost: bool = False) -> None:
        self._status = None
        self._ledger.pause(is_link_lost=is_link_lost)
        if self._ledger.harvest.live or self._ledger.harvest.past:
            self._keeper.hand_on(self._ledger, now.wall)

    def _follow(self, message: Message, now: ClockReading) -> None:
        if isinstance(message, Status) and message.token in self._unanswered:
            self._follow_status(message, now)
        elif isinstance(message, Frame) and self._status:
            self._fetcher.take(message)
        elif isinstance(message, Answer) and self._status:
            self._fetcher.answered(message, self._status, now.monotonic)

    def _follow_status(self, status: Status, now: ClockReading) -> None:
        asked = self._unanswered[status.token]
        self._unanswered = {token: at for token, at in self._unanswered.items() if at > asked}
        if status.boot != self._boot:
            self._boot, self._clock, self._status = status.boot, TapClock(), None
        self._clock.compare(status.now, asked, now.monotonic)
        if not self._clock.is_known:
            self._next_poll = 0
            return

        ledger, self._status = self._ledger, status
        ledger.progress.rate = self._clock.rate or ledger.progress.rate
        ledger.follow(status, self._clock.anchor(now))
        ledger.harvest.live += self._reporter.report(status, ledger, self._reader.damaged, now.wall)
