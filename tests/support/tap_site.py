"""A bus, the tap's C cores, the edge's side of the link and a real spool, in simulated time."""

from bisect import bisect_right
from random import Random

from pitlamp.batch import ClockReading
from pitlamp.times import SECOND
from pitlamp_edge.archive.backlog import Backlog
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.sources.bus_tap.conversation import Conversation
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.source import Outlets
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool import bookmarks, database, records
from pitlamp_edge.spool.intake import Intake
from tests.support.batches import BOOT, NOON
from tests.support.frames import answer, ask
from tests.support.tap import HostTap

_STEP = 10_000
_REPLY_AFTER = 30_000


class TapSite:
    """Unit 1's first register counts the polls, so every transaction leaves a sample."""

    def __init__(self, folder, *, card_blocks=4096, ppm=0, seed=0, registers=2, **settings):
        self.folder, self.tap, self.random = folder, HostTap(card_blocks), Random(seed)
        self.settings = TapSettings(port="link", **settings)
        self.spool = database.connect(folder)
        self.spool.execute("PRAGMA synchronous = OFF")
        self.raw, self.window, self.observed = Backlog(), Window(), []
        self.poll_every, self.is_linked, self.damage, self.clock_error = 100_000, True, 0, 0
        self.is_answering, self.has_disk = True, True
        self.replied_at, self.frames, self.sent = [], [], b""
        self.edge, self.now = None, 0
        self._booted, self._next_poll, self._next_commit = 0, 0, 0
        self._speed, self._padding = 1 + ppm / 1e6, [0xC0DB] * (registers - 1)

    def clocks(self):
        wall = NOON + self.now + self.clock_error
        return ClockReading(boot_id=BOOT, wall=wall, monotonic=self.now)

    def start_edge(self):
        started = records.begin_run(self.spool, self.clocks())
        self.started, self.intake = started, Intake(kept=bookmarks.kept(self.spool))
        self.intake.observe(self.observed.extend)
        outlets = Outlets(Timeline(started), self.intake, self.folder, self.raw, self.window)
        self.edge = Conversation(self.settings, outlets)

    def crash_edge(self):
        self.edge = None

    def stop_edge(self):
        self.edge.end(self.clocks())
        self._commit()
        self.edge = None

    def restart_tap(self):
        self.tap.power_on()
        self._booted = self.now

    def run(self, seconds):
        end = self.now + round(seconds * SECOND)
        while self.now < end:
            self.now += _STEP if self.edge else 10 * _STEP
            self._poll_the_unit()
            self.tap.run_until(self._tap_time(self.now - _STEP // 2))
            if self.edge:
                self._carry(self.sent, self.tap.send)
            self.tap.run_until(self._tap_time(self.now))
            heard = self.tap.receive()
            if self.edge:
                self._run_edge(heard)

    def settle(self, seconds=8):
        """The bus falls quiet, and the edge is given time to catch up before it stops."""
        self.poll_every, self.is_linked, self.damage, self.has_disk = None, True, 0, True
        self.run(seconds)
        self.stop_edge()

    def _tap_time(self, time):
        return max(0, round((time - self._booted) * self._speed))

    def _poll_the_unit(self):
        if not self.poll_every:
            self._next_poll = self.now
        while self.poll_every and self._next_poll <= self.now:
            asked, self._next_poll = self._next_poll, self._next_poll + self.poll_every
            self._say(ask(1, 0, 1 + len(self._padding)), asked)
            if self.is_answering:
                self._say(answer(1, [len(self.replied_at), *self._padding]), asked + _REPLY_AFTER)
                self.replied_at.append(NOON + asked + _REPLY_AFTER)

    def _say(self, frame, time):
        self.frames.append(frame)
        self.tap.hear(frame, self._tap_time(time))

    def _carry(self, data, receiver):
        if data and self.random.random() < self.damage:
            at = self.random.randrange(len(data))
            data = data[:at] + bytes([data[at] ^ 0x40]) + data[at + 1 :]
        receiver(data if self.is_linked else b"")

    def _run_edge(self, heard):
        now = self.clocks()
        self._carry(heard, lambda data: self.edge.hear(data, now))
        if self.edge.trouble:
            self.edge.lose_link(now)
        self.sent = self.edge.speak(now)
        if self.has_disk and self.now >= self._next_commit:
            self._next_commit = self.now + SECOND // 4
            self._commit(most=self.random.choice([3, 10_000, 10_000]))

    def _commit(self, most=10**6):
        samples = self.intake.oldest(most)
        marks = self.intake.bookmarks(len(samples))
        records.append(self.spool, samples, self.clocks(), marks=marks)
        self.intake.discard(len(samples), 0, len(marks))

    def samples(self):
        rows = self.spool.execute("SELECT samples FROM records ORDER BY id")
        return [sample for (packed,) in rows for sample in records.unpack(packed)]

    def history(self, point, asset="unit-1"):
        chosen = (each for each in self.samples() if (each.asset, each.point) == (asset, point))
        return sorted(chosen, key=lambda sample: sample.time)

    def counts(self):
        return [int(sample.value) for sample in self.history("hr.0")]

    def online_at(self, times):
        history = self.history("online")
        changes = [sample.time for sample in history]
        states = [(0, "stale"), *((sample.value, sample.quality.label) for sample in history)]
        return [states[bisect_right(changes, time)] for time in times]
