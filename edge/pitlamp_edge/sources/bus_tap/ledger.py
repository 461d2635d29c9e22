"""Which frames the edge has, and which it lacks.

The last stretch is the live one. When it falls far behind, it is left to fill the past, and a new
one starts at the present. Only the first stretch feeds the raw archive, which so stays in order:
that one reads on past its end, until it meets the next.
"""

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.tap_link import Card, Flag, Frame, Status
from pitlamp_edge.sources.bus_tap.progress import Progress, StretchProgress, UndatedProgress
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.bus_tap.stretch import ROOM_A_FRAME, ROOM_AT_THE_END, Harvest, Stretch
from pitlamp_edge.sources.bus_tap.timing import Anchor

_MOST_FRAMES_BEHIND = 100
_MOST_STRETCHES = 32
_BOOTS_REMEMBERED = 100
_DRIFT_MATTERS_AFTER = 600 * SECOND


class Ledger:
    def __init__(self, progress: Progress, settings: TapSettings, started: Microseconds) -> None:
        self.progress = progress
        self.harvest = Harvest()
        self._settings = settings
        self._started = started
        self._has_met_the_tap = False
        self._overflowed = 0
        for each in progress.stretches:
            each.time += 1  # a crash has been recorded there
        self.stretches = [Stretch(each, settings, self.harvest) for each in progress.stretches]

    def follow(self, status: Status, anchor: Anchor) -> None:
        if not self.stretches or self.stretches[-1].boot != status.boot:
            self._begin_boot(status, anchor)
        live = self.stretches[-1]
        is_far_behind = status.next_sequence - live.cursor > _MOST_FRAMES_BEHIND
        # An agent that has just started must log every value anew, at a time after its start.
        if not self._has_met_the_tap or (is_far_behind and len(self.stretches) < _MOST_STRETCHES):
            self._go_live(status, anchor)
            self._overflowed = status.overflowed_bytes
        self._has_met_the_tap = True

        self.stretches[-1].progress.before = anchor
        for stretch in self._waiting_for(status.boot, status.next_sequence):
            if status.overflowed_bytes > self._overflowed:  # no frame may come to say so
                stretch.record_gap()
            stretch.idle(status.settled, self.progress.rate)
        self._overflowed = status.overflowed_bytes
        self._drop_finished()

    def take(self, frame: Frame) -> None:
        for stretch in self._waiting_for(frame.boot, frame.sequence):
            time = stretch.date(frame.time, self.progress.rate)
            if stretch.progress.end is None and stretch.limit(time) < time:
                # By an old boot's clock, this is after the next began: that clock is too far out.
                unheard = stretch.progress.unheard
                self.progress.undated.append(UndatedProgress(boot=frame.boot, unheard=unheard))
                self._remove(stretch)
                continue
            chunk = stretch.take(frame, self.progress.rate)
            boot, sequence = self.progress.archived
            if stretch is self.stretches[0] and (boot != frame.boot or sequence <= frame.sequence):
                if (boot, sequence) != frame[:2] or frame.flags & Flag.AFTER_OVERFLOW:
                    self.harvest.raw.append((stretch.link, b"", None))
                self.harvest.raw.append(chunk)
                self.progress.archived = frame.boot, frame.sequence + 1
        self._drop_finished()

    def wanted(self, status: Status, *, with_history: bool) -> tuple[int, int] | None:
        """The boot and sequence number to fetch from."""
        first, live = self.stretches[0], self.stretches[-1]
        for stretch in [live, first] if with_history else [live]:
            is_behind = stretch.boot != status.boot or stretch.cursor < status.next_sequence
            if is_behind and not self._waits_for_the_rate(stretch, status):
                return stretch.boot, stretch.cursor
        return None

    def gone(self, boot: int, asked: int, oldest: int) -> None:
        for stretch in self._waiting_for(boot, asked):
            self.progress.lost_frames += stretch.skip_to(oldest)
        self._drop_finished()

    def ended(self, boot: int, asked: int) -> None:
        """The tap has no more of that boot, which is over."""
        for stretch in self._waiting_for(boot, asked):
            self.progress.lost_frames += stretch.skip_to(max(asked, stretch.progress.end or 0))
            self._remove(stretch)

    def note_boot(self, boot: int) -> bool:
        """True if it is new."""
        known = self.progress.known_boots
        if boot in known:
            return False
        known[:] = [*known, boot][-_BOOTS_REMEMBERED:]
        return True

    def pause(self, *, is_link_lost: bool = False) -> None:
        for stretch in self.stretches:
            stretch.pause(is_link_lost=is_link_lost)

    def reconfigure(self, settings: TapSettings) -> None:
        self._settings = settings
        for stretch in self.stretches:
            stretch.reconfigure(settings)

    def _waiting_for(self, boot: int, sequence: int) -> list[Stretch]:
        return [each for each in self.stretches if (each.boot, each.cursor) == (boot, sequence)]

    def _waits_for_the_rate(self, stretch: Stretch, status: Status) -> bool:
        """Frames from long before the first contact need it, and on a card they can wait."""
        progress = stretch.progress
        is_old = (
            not progress.before and progress.after and progress.after.tap > _DRIFT_MATTERS_AFTER
        )
        return bool(is_old) and self.progress.rate is None and status.card == Card.READY

    def _begin_boot(self, status: Status, anchor: Anchor) -> None:
        time = 0
        if self.stretches:
            last = self.stretches[-1]
            last.pause()
            booted = anchor.date(0, self.progress.rate)
            time = last.progress.ceiling = max(booted, last.progress.time + 2 * ROOM_AT_THE_END)
        if self.note_boot(status.boot) and not status.acknowledged:
            self.progress.searching_before.append(status.boot)
        self._add(status.boot, status.acknowledged, time)
        self._has_met_the_tap = False

    def _go_live(self, status: Status, anchor: Anchor) -> None:
        self.stretches[-1].pause()
        old, end = self.stretches[-1].progress, status.next_sequence
        room = ROOM_A_FRAME * (end - old.replay_from) + 2 * ROOM_AT_THE_END
        now = anchor.date(status.settled, self.progress.rate)
        old.end, old.after, old.ceiling = end, anchor, max(now, old.time + room, self._started)
        self._add(status.boot, end, old.ceiling)

    def _add(self, boot: int, sequence: int, time: Microseconds) -> None:
        progress = StretchProgress(boot=boot, unheard=sequence, replay_from=sequence, time=time)
        self.progress.stretches.append(progress)
        self.stretches.append(Stretch(progress, self._settings, self.harvest))

    def _remove(self, stretch: Stretch) -> None:
        stretch.complete()
        at = self.stretches.index(stretch)
        del self.stretches[at], self.progress.stretches[at]

    def _drop_finished(self) -> None:
        while self.stretches[0].progress.is_complete:
            first, second = self.stretches[:2]
            if first.boot == second.boot and first.cursor < second.cursor:
                return
            self._remove(first)
