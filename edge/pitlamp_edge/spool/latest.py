"""Each point's newest sample and description, from which a gap is bridged."""

import sqlite3
from collections.abc import Iterable
from contextlib import suppress

from pitlamp.model import About, Quality, Sample

_KEEP = """
    INSERT INTO latest VALUES {} ON CONFLICT DO UPDATE
    SET time = excluded.time, value = excluded.value, quality = excluded.quality,
        text = excluded.text, about = coalesce(excluded.about, about), record = excluded.record
    WHERE excluded.time >= time
"""
_ROWS_A_STATEMENT = (256, 32, 4, 1)
"""After each statement, this thread queues for the interpreter behind every busy source.

Few sizes, as SQLite compiles and keeps each.
"""


def of(samples: Iterable[Sample]) -> list[Sample]:
    found: dict[tuple[str, str], Sample] = {}
    for sample in samples:
        names = sample[:2]
        if (before := found.setdefault(names, sample)) is sample:
            continue
        older, newer = (before, sample) if before.time <= sample.time else (sample, before)
        if older.about and not newer.about:
            newer = newer._replace(about=older.about)
        found[names] = newer
    return list(found.values())


def keep(database: sqlite3.Connection, record: int, samples: Iterable[Sample]) -> None:
    rows = [_row(each, record) for each in of(samples)]
    for count in _ROWS_A_STATEMENT:
        statement = _KEEP.format(", ".join(["(?, ?, ?, ?, ?, ?, ?, ?)"] * count))
        while len(rows) >= count:
            database.execute(statement, [column for row in rows[-count:] for column in row])
            del rows[-count:]


def since_record(database: sqlite3.Connection, first: int) -> list[tuple[int, Sample]]:
    """Those that came in that record or later, each after its record's number."""
    found = []
    rows = database.execute("SELECT * FROM latest WHERE record >= ?", (first,))
    for asset, point, time, value, quality, text, about, record in rows:
        with suppress(ValueError):
            about = about and About.model_validate_json(about)
            found.append((record, Sample(asset, point, time, value, Quality(quality), text, about)))
    return found


def _row(sample: Sample, record: int) -> tuple[object, ...]:
    asset, point, time, value, quality, text, about = sample
    number = None if value is None else float(value)
    description = about.model_dump_json(exclude_defaults=True) if about else None
    return asset, point, time, number, int(quality), text, description, record
