"""How far a source has got, for one that can fetch its past again.

A bookmark is committed together with the samples before it, so after a crash the two agree.
"""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import TypeAdapter

from pitlamp.model import Sample

_SAMPLES = TypeAdapter(list[Sample])


class Bookmark(NamedTuple):
    source: str
    place: str
    if_cut_off: list[Sample]
    """They record a crash as a gap. Only the source knows when it begins: not at the crash."""


def keep(database: sqlite3.Connection, bookmarks: Iterable[Bookmark]) -> None:
    """Inside the caller's transaction."""
    for source, place, if_cut_off in {each.source: each for each in bookmarks}.values():
        database.execute(
            "INSERT OR REPLACE INTO bookmarks VALUES (?, ?, ?)",
            (source, place, _SAMPLES.dump_json(if_cut_off, warnings=False).decode()),
        )
        database.executemany(
            "DELETE FROM watched_assets WHERE name = ?", [(each.asset,) for each in if_cut_off]
        )


def kept(database: sqlite3.Connection) -> list[Bookmark]:
    return [
        Bookmark(source, place, _SAMPLES.validate_json(if_cut_off))
        for source, place, if_cut_off in database.execute("SELECT * FROM bookmarks")
    ]
