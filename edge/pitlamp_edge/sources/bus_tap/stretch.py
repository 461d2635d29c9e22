"""Consecutive frames of one boot, decoded in order, into a period of time that is theirs alone."""

from dataclasses import dataclass, field

from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.links import Chunk, Framing, Link
from pitlamp_edge.protocols.modbus.messages import Event
from pitlamp_edge.protocols.tap_link import Flag, Frame
from pitlamp_edge.sources.bus_tap import timing
from pitlamp_edge.sources.bus_tap.progress import StretchProgress
from pitlamp_edge.sources.bus_tap.resuming import ResumingDecoder
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.timeline import Timeline

# Samples of one moment are set a microsecond apart, so each frame, and the end, needs some room.
ROOM_A_FRAME: Microseconds = 100
ROOM_AT_THE_END: Microseconds = 1000


@dataclass
class Harvest:
    live: list[Sample] = field(default_factory=list)
    past: list[Sample] = field(default_factory=list)
    live_events: list[Event] = field(default_factory=list)
    raw: list[Chunk] = field(default_factory=list)


class Stretch:
    def __init__(self, progress: StretchProgress, settings: TapSettings, out: Harvest) -> None:
        self.progress = progress
        self.boot = progress.boot
        self.cursor = progress.replay_from
        """The frame that it takes next."""
        self.link = Link(Framing(settings.framing))
        self._settings = settings
        self._out = out
        self._decoder = ResumingDecoder(progress, round(settings.reply_timeout * SECOND))
        self._sampling = Sampling(settings, Timeline(progress.time))
        self._frame_time = 0
        self._online: dict[str, float] = {}
        self._is_recording = False

    @property
    def is_live(self) -> bool:
        return self.progress.ceiling is None

    def date(self, tap_time: int, rate: float | None) -> Microseconds:
        return timing.date(tap_time, self.progress.before, self.progress.after, rate)

    def take(self, frame: Frame, rate: float | None) -> Chunk:
        progress, time = self.progress, self.date(frame.time, rate)
        if progress.end and frame.sequence < progress.end:
            room = ROOM_A_FRAME * (progress.end - frame.sequence)
            time = self.limit(time + room) - room
        time = self._frame_time = max(time, self._frame_time + 1)
        if frame.flags & Flag.AFTER_OVERFLOW and frame.sequence >= progress.unheard:
            self.record_gap()

        self.cursor += 1
        progress.unheard = max(progress.unheard, self.cursor)
        if not progress.is_complete:
            self._record(self._decoder.feed(self.link, frame, self.limit(time)), time)
        return self.link, frame.data, time

    def idle(self, tap_time: int, rate: float | None) -> None:
        """It has had every frame that began before then."""
        if not self.progress.is_complete:
            self._record(self._decoder.idle(tap_time), self.date(tap_time, rate))

    def skip_to(self, sequence: int) -> int:
        """The tap no longer has the frames before that one. Gives how many of its own are lost."""
        progress = self.progress
        last = sequence if progress.end is None else min(sequence, progress.end)
        lost = max(0, last - progress.unheard)
        if sequence > progress.unheard:
            self.record_gap()
        self.cursor, progress.unheard = sequence, max(progress.unheard, sequence)
        self._decoder.skip_to(sequence)
        if progress.end is not None and sequence >= progress.end:
            self.complete()
        return lost

    def complete(self) -> None:
        self.record_gap()
        self.progress.is_complete = True

    def record_gap(self) -> None:
        if self.progress.is_complete:
            return
        if events := self._decoder.finish():
            self._sample(events, self.progress.time)
        self.pause()
        self.progress.online = None
        self._sampling.health.restart()

    def pause(self, *, is_link_lost: bool = False) -> None:
        """Nothing is known from here on, until the next frame shows that nothing was missed."""
        recorder, time = self._sampling.recorder, self.progress.time
        self._is_recording = False
        if is_link_lost and self.is_live:
            self._put(recorder.port_lost(time))
        else:
            self._put(recorder.interrupted(time))

    def reconfigure(self, settings: TapSettings) -> None:
        self._settings = settings
        self._put(self._sampling.reconfigure(settings, self.progress.time))

    def if_cut_off(self) -> list[Sample]:
        time = self.progress.time + 1
        return [Sample(asset, ONLINE, time, 0, Quality.STALE) for asset in self._online]

    def limit(self, time: Microseconds) -> Microseconds:
        ceiling = self.progress.ceiling
        return time if ceiling is None else min(time, ceiling - ROOM_AT_THE_END)

    def _record(self, events: list[Event], time: Microseconds) -> None:
        self._sample(events, self.limit(time))
        ceiling = self.progress.ceiling
        no_reply_can_come = ceiling and time > ceiling + self._settings.reply_timeout * SECOND
        if self._decoder.is_past_the_end or no_reply_can_come:
            self.complete()

    def _sample(self, events: list[Event], now: Microseconds) -> None:
        if not self._is_recording:
            self._resume(now)
        stale_from = self.progress.time + round(self._settings.stale_after * SECOND) + 1
        if stale_from < now and not events:  # no clock has ticked through this silence
            self._put(self._sampling.recorder.tick(stale_from))
        if self.is_live:
            self._out.live_events += events
        self._put(self._sampling.samples(events, now, self._settings.line.bytes_a_second))
        self.progress.time = max(self.progress.time, now)

    def _resume(self, now: Microseconds) -> None:
        """What held before a pause holds on, from the next microsecond."""
        recorder, held = self._sampling.recorder, self.progress.online
        time = now if held is None else self.progress.time
        samples = recorder.listening(time)
        for asset, is_answering in (held or {}).items():
            if (unit := self._settings.unit_named(asset)) is None:
                continue
            if is_answering:
                samples += recorder.answered(unit, time)
            for _ in range(0 if is_answering else self._settings.offline_after):
                samples += recorder.missed(unit, None, time)
        self._is_recording, self.progress.online = True, {}
        self._put(samples)

    def _put(self, samples: list[Sample]) -> None:
        for sample in samples:
            self.progress.time = max(self.progress.time, sample.time)
            if sample.point == ONLINE and sample.quality is Quality.GOOD:
                self._online[sample.asset] = sample.value or 0
            elif sample.point == ONLINE:
                self._online.pop(sample.asset, None)
        if samples and self._is_recording:
            self.progress.online = dict(self._online)
        (self._out.live if self.is_live else self._out.past).extend(samples)
