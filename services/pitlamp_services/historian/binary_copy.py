"""Samples in PostgreSQL's binary COPY format: a header, length-prefixed fields, and a trailer.

They are packed here, as making a datetime for each row would cost more than the COPY itself.
"""

import struct
from collections.abc import Iterable, Mapping
from itertools import accumulate, chain, repeat

from pitlamp.batch import Series
from pitlamp.model import Quality
from pitlamp.times import SECOND
from pitlamp_services.database import Connection

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_ROW_START = struct.Struct(">h iq ii ih")
_NULL = struct.pack(">i", -1)
_YEAR_2000 = 946_684_800 * SECOND

_GOOD_NUMBER = struct.Struct(">6s q 18s d 4s")
_BEFORE_THE_TIME = struct.pack(">h i", 5, 8)
_BEFORE_THE_VALUE = struct.Struct(">ii ih i")


def binary_rows(by_point: Mapping[int, Series]) -> bytes:
    rows = (
        _any_rows(point_id, series)
        if series.texts or any(series.qualities) or None in series.values
        else _good_numbers(point_id, series)
        for point_id, series in by_point.items()
    )
    return b"".join(chain([_HEADER], *rows, [_TRAILER]))


def copy_into(db: Connection, table: str, rows: bytes) -> None:
    statement = f"COPY {table} (time, point_id, quality, value, text) FROM STDIN (FORMAT binary)"
    with db.cursor().copy(statement) as copy:
        copy.write(rows)


def _good_numbers(point_id: int, series: Series) -> Iterable[bytes]:
    """The usual case, without a step of Python for each row."""
    times = accumulate([series.steps[0] - _YEAR_2000, *series.steps[1:]])
    between = repeat(_BEFORE_THE_VALUE.pack(4, point_id, 2, Quality.GOOD, 8))
    columns = repeat(_BEFORE_THE_TIME), times, between, series.values, repeat(_NULL)
    return map(_GOOD_NUMBER.pack, *columns)


def _any_rows(point_id: int, series: Series) -> Iterable[bytes]:
    return [
        _ROW_START.pack(5, 8, time - _YEAR_2000, 4, point_id, 2, quality)
        + _field(None if value is None else struct.pack(">d", value))
        + _field(None if text is None else text.encode())
        for time, value, quality, text in series.rows()
    ]


def _field(content: bytes | None) -> bytes:
    return _NULL if content is None else struct.pack(">i", len(content)) + content
