"""What the spool's bookkeeping must look like. SQLite has no checksums, and checks only its trees.

Records and batches' payloads have checksums of their own.
"""

import sqlite3
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, Json, TypeAdapter, ValidationError

from pitlamp import sync
from pitlamp.batch import Instant
from pitlamp.model import About, Name, Quality, Sample
from pitlamp_edge.spool import database
from pitlamp_edge.sqlite_files import has_schema

_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Epoch = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
_Mark = Annotated[str, Field(pattern=sync.MARK_PATTERN)]
_Number = Annotated[float, Field(allow_inf_nan=False)]
_Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]

_SHAPES: dict[str, Any] = {
    "sqlite_sequence": tuple[str, _Count],
    "bridges": tuple[_Count, _Count],
    "latest": tuple[
        Name, Name, Instant, _Number | None, Quality, _Text | None, Json[About] | None, _Count
    ],
    "losses": tuple[_Count, _Count],
    "cursors": tuple[Name, _Epoch, _Count, _Count, _Count, Instant, _Mark, int],
    "batches": tuple[_Count, Name, _Count, _Count, bytes, str | None, int],
    "delivered": tuple[_Count, _Count, Name, _Mark, int, _Count, _Count, bytes],
    "watched_assets": tuple[Name],
    "progress": tuple[Instant, Instant, Instant],
    "bookmarks": tuple[Name, Json[Any], Json[list[Sample]]],
    "mqtt_units": tuple[Name, Name, str],
}
_ROWS = {table: TypeAdapter(shape) for table, shape in _SHAPES.items()}
_OF_ONE_ROW = ("losses", "progress")
_READ_ONLY_WHEN_NEEDED = ("batches", "delivered")

TABLES = tuple(_SHAPES)


def sound_rows(spool: sqlite3.Connection, table: str) -> Iterator[tuple[object, ...] | None]:
    """None in place of each that makes no sense, and after the last if one is missing."""
    count = 0
    for count, row in enumerate(spool.execute(f"SELECT * FROM {table}"), 1):
        try:
            _ROWS[table].validate_python(row)
        except ValidationError:
            yield None
        else:
            yield row if count == 1 or table not in _OF_ONE_ROW else None
    if table in _OF_ONE_ROW and not count:
        yield None


def is_sound(spool: sqlite3.Connection, *, is_small: bool) -> bool:
    if not has_schema(spool, database.SCHEMA):
        return False
    tables = [table for table in TABLES if is_small or table not in _READ_ONLY_WHEN_NEEDED]
    for scope in ["1"] if is_small else tables:  # a number is for the whole file
        if spool.execute(f"PRAGMA integrity_check({scope})").fetchone()[0] != "ok":
            return False
    return all(row is not None for table in tables for row in sound_rows(spool, table))
