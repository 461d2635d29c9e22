"""The journal as a table, for `pitlamp edge commands`."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

from pitlamp.terminal import table_lines
from pitlamp.times import to_datetime
from pitlamp_edge.commands.journal import newest_entries

_HEADING = ["time", "from", "who", "command", "state", "reported", "notes"]


def journal_lines(data_dir: Path, most: int) -> Iterator[str]:
    return table_lines(_HEADING, [_cells(entry) for entry in newest_entries(data_dir, most)])


def _cells(entry: sqlite3.Row) -> list[str]:
    command = [entry["kind"], entry["target"], entry["point"], entry["value"]]
    read_back = entry["read_back"] and f"read back {entry['read_back']}"
    return [
        f"{to_datetime(entry['time']):%Y-%m-%dT%H:%M:%SZ}",
        "site" if entry["is_local"] else "centre",
        entry["actor"],
        " ".join(filter(None, command)),
        entry["state"],
        "yes" if entry["is_reported"] else "no",
        "; ".join(filter(None, [entry["reason"], read_back, entry["detail"]])),
    ]
