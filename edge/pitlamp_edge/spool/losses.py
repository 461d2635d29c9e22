"""How many samples this spool has lost, since it was made."""

import sqlite3
from typing import NamedTuple


class Losses(NamedTuple):
    dropped: int
    """For want of room."""
    damaged: int


def add(database: sqlite3.Connection, *, dropped: int = 0, damaged: int = 0) -> None:
    database.execute(
        "UPDATE losses SET dropped = dropped + ?, damaged = damaged + ?", (dropped, damaged)
    )


def read(database: sqlite3.Connection) -> Losses:
    return Losses(*database.execute("SELECT dropped, damaged FROM losses").fetchone())
