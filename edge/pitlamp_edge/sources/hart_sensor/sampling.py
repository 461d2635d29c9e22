"""Everything that a sensor board's frames are turned into."""

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby

from pitlamp.model import Sample
from pitlamp.tables import Table
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.protocols.hart_sensor.messages import Message, message_of, variables_in
from pitlamp_edge.protocols.hart_sensor.sniffer import Heard
from pitlamp_edge.protocols.modbus.messages import Block, Span
from pitlamp_edge.sources.figures import Figure, FigureLog
from pitlamp_edge.sources.hart_sensor.settings import (
    BOARD,
    REGISTERS_A_VARIABLE,
    HartSensorSettings,
)
from pitlamp_edge.sources.modbus.recorder import Recorder
from pitlamp_edge.sources.timeline import Timeline


class BoardSampling:
    def __init__(self, settings: HartSensorSettings, timeline: Timeline) -> None:
        self.recorder = Recorder(settings, timeline)
        self._settings = settings
        self._figures = FigureLog(timeline)
        self._given_at: dict[int, Microseconds] = {}
        self._period_began: Microseconds | None = None
        self._repeats = self._noise_bytes = 0

    def samples(self, frames: Iterable[Heard], noise_bytes: int, now: Microseconds) -> list[Sample]:
        samples = []
        self._noise_bytes += noise_bytes
        for frame, time, is_repeat in frames:
            if is_repeat:
                self._repeats += 1
                samples += self.recorder.missed(BOARD, None, time or now)
            elif message_of(frame) is Message.VALUES and (variables := variables_in(frame)):
                samples += self._values(variables, time or now)
        return samples + self.recorder.tick(now) + self._statistics(now)

    def _values(self, variables: dict[int, bytes], time: Microseconds) -> list[Sample]:
        samples = self.recorder.answered(BOARD, time)
        for block in _blocks_of(variables):
            samples += self.recorder.values(BOARD, block, time)

        # The board is online, so a variable that it has stopped giving would hold for ever.
        self._given_at |= dict.fromkeys(variables, time)
        for code, given_at in list(self._given_at.items()):
            if abs(time - given_at) > self._settings.stale_after * SECOND:
                del self._given_at[code]
                span = Span(Table.INPUT, code * REGISTERS_A_VARIABLE, REGISTERS_A_VARIABLE)
                samples += self.recorder.refused(BOARD, span, time)
        return samples

    def _statistics(self, now: Microseconds) -> list[Sample]:
        if self._period_began is None or now < self._period_began:
            self._period_began = now
        if now - self._period_began < self._settings.diagnose_every * SECOND:
            return []
        name = self._settings.name
        figures = [
            Figure(name, "noise", self._noise_bytes, "bytes"),
            Figure(name, "timeouts", self._repeats),
        ]
        self._period_began, self._repeats, self._noise_bytes = now, 0, 0
        return self._figures.changes(figures, now)


def _blocks_of(variables: dict[int, bytes]) -> Iterator[Block]:
    """Neighbours go together, so that a rule sees them change at one moment."""
    for _, run in groupby(enumerate(sorted(variables)), lambda pair: pair[1] - pair[0]):
        codes = [code for _, code in run]
        content = b"".join(variables[code] for code in codes)
        registers = struct.unpack(f">{len(content) // 2}H", content)
        yield Block(Table.INPUT, codes[0] * REGISTERS_A_VARIABLE, registers)
