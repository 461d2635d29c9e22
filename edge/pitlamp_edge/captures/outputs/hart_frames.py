"""A sensor board's link, a frame a row: a capture of one wire has no transactions."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from orjson import dumps

from pitlamp.profiles.raw_types import RawType, number_in
from pitlamp.spreadsheet import csv_text, number_cell
from pitlamp.times import SECOND
from pitlamp_edge.captures.capture import Clock, Protocol
from pitlamp_edge.captures.outputs.moments import moment
from pitlamp_edge.captures.outputs.table import TIME_COLUMNS
from pitlamp_edge.protocols.hart_sensor.frames import Frame
from pitlamp_edge.protocols.hart_sensor.messages import (
    ANALOGUE,
    VARIABLES,
    Message,
    message_of,
    variables_in,
)
from pitlamp_edge.protocols.hart_sensor.sniffer import Heard

_FIELDS = ("sender", "message", "class", "type", "id", "repeat", "data")
_SPEEDS = {b"\x03": "38400 baud"}


class _FrameWriter(ABC):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def start(self) -> bytes:
        return b""

    def write(self, frames: Iterable[Heard]) -> bytes:
        return b"".join(map(self._row, frames))

    @abstractmethod
    def _row(self, heard: Heard) -> bytes: ...


class FrameTable(_FrameWriter):
    def start(self) -> bytes:
        return self._line(TIME_COLUMNS[self._clock][0], "sender", "message", "id", "values")

    def _row(self, heard: Heard) -> bytes:
        frame, message = heard.frame, message_of(heard.frame)
        name = f"{frame.message_class}/{frame.type}" if message is Message.OTHER else message
        name += " again" * heard.is_repeat
        time = moment(heard.time, self._clock)
        return self._line(time, _sender(frame), name, str(frame.id), _details(frame))

    def _line(self, time: str, sender: str, message: str, number: str, details: str) -> bytes:
        start = f"{time:<{TIME_COLUMNS[self._clock][1]}}{sender:<8}{message:<16}{number:>3}"
        return f"{start}  {details}".rstrip().encode() + b"\n"


class FrameJsonLines(_FrameWriter):
    def _row(self, heard: Heard) -> bytes:
        is_dated = self._clock is Clock.DATED and heard.time is not None
        fields: dict[str, object] = {
            "time": moment(heard.time, self._clock) if is_dated else None,
            "protocol": Protocol.HART_SENSOR,
            **dict(zip(_FIELDS, _cells(heard), strict=True)),
            "variables": {str(code): value for code, value in _numbers(heard.frame).items()},
        }
        if self._clock is Clock.RELATIVE and heard.time is not None:
            fields["seconds"] = heard.time / SECOND
        return dumps(fields) + b"\n"


class FrameCsvRows(_FrameWriter):
    def start(self) -> bytes:
        return csv_text([("time", *_FIELDS, *(f"variable_{n}" for n in VARIABLES))]).encode()

    def _row(self, heard: Heard) -> bytes:
        *cells, is_repeat, _ = _cells(heard)
        data = heard.frame.data.hex(" ")  # unspaced, a spreadsheet may take it for a number
        values = map(number_cell, map(_numbers(heard.frame).get, VARIABLES))
        time = moment(heard.time, self._clock)
        return csv_text([(time, *cells, int(bool(is_repeat)), data, *values)]).encode()


def _cells(heard: Heard) -> tuple[object, ...]:
    frame = heard.frame
    numbers = frame.message_class, frame.type, frame.id
    return _sender(frame), message_of(frame), *numbers, heard.is_repeat, frame.data.hex()


def _sender(frame: Frame) -> str:
    return "board" if frame.is_reply else "radio"


def _numbers(frame: Frame) -> dict[int, float | None]:
    return {
        code: _float_in(content) if code in ANALOGUE else int.from_bytes(content)
        for code, content in variables_in(frame).items()
    }


def _float_in(content: bytes) -> float | None:
    number = number_in(content, RawType.FLOAT32)
    return None if number is None else float(number)


def _details(frame: Frame) -> str:
    if numbers := _numbers(frame):
        return " ".join(f"{code}={number_cell(value) or '?'}" for code, value in numbers.items())
    if message_of(frame) is Message.READ:
        return " ".join(map(str, frame.data))
    if message_of(frame) is Message.TOP_SPEED and frame.data in _SPEEDS:
        return _SPEEDS[frame.data]
    return frame.data.hex(" ")
