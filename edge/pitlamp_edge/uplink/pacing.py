"""When an uplink's batches go, and when current values go ahead of them."""

import math
import threading
import time

from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp_edge.spool.outbox import TARGET_SAMPLES
from pitlamp_edge.spool.writer import HEARTBEAT_SECONDS
from pitlamp_edge.uplink.current_values import CurrentValues
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.thrift import BATCH_SECONDS, ProfileOf, Thrift

_BYTES_A_SAMPLE = 5
_LEAST_TARGET = 200


class Pacing:
    def __init__(self, settings: UplinkSettings, profile_of: ProfileOf = lambda *_: None) -> None:
        self.current_values = CurrentValues()
        self.reports_every = BATCH_SECONDS if settings.thrifty else HEARTBEAT_SECONDS
        # Under a cap, a batch should not keep current values waiting for long.
        fitting = (settings.max_bytes_per_second or math.inf) * HEARTBEAT_SECONDS / _BYTES_A_SAMPLE
        self.batch_samples = int(max(_LEAST_TARGET, min(TARGET_SAMPLES, fitting)))
        self._thrift = Thrift(profile_of) if settings.thrifty else None
        self._lock = threading.Lock()
        self._current_at = -math.inf

    def follow(self, samples: list[Sample], clock: ClockReading) -> None:
        """From the spool's writer, after each commit."""
        self.current_values.follow(samples, clock)
        if self._thrift:
            with self._lock:
                self._thrift.follow(samples, clock.wall)

    def rules_have_changed(self) -> None:
        if self._thrift:
            with self._lock:
                self._thrift.rules_have_changed()

    def is_time_for_batches(self) -> bool:
        with self._lock:
            return self._thrift is None or self._thrift.take_turn(time.monotonic())

    def is_time_for_current_values(self) -> bool:
        """For an uplink that is behind."""
        now = time.monotonic()
        if now - self._current_at < self.reports_every:
            return False
        if now - self._current_at > 3 * self.reports_every:  # the centre may have forgotten them
            self.current_values.send_all_again()
        return True

    def current_values_went(self, samples: list[Sample]) -> None:
        self._current_at = time.monotonic()
        self.current_values.delivered(samples)
