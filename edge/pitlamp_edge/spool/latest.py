"""Each point's newest sample and description, from which a gap is bridged."""

import sqlite3
from collections.abc import Iterable
from contextlib import suppress

from pitlamp.model import About, Quality, Sample


def of(samples: Iterable[Sample]) -> list[Sample]:
    found: dict[tuple[str, str], Sample] = {}
    for sample in samples:
        before = found.setdefault(sample[:2], sample)
        older, newer = (before, sample) if before.time <= sample.time else (sample, before)
        if older.about and not newer.about:
            newer = newer._replace(about=older.about)
        found[sample[:2]] = newer
    return list(found.values())


def keep(database: sqlite3.Connection, record: int, samples: Iterable[Sample]) -> None:
    database.executemany(
        """
        INSERT INTO latest VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET time = excluded.time, value = excluded.value, quality = excluded.quality,
            text = excluded.text, about = coalesce(excluded.about, about), record = excluded.record
        WHERE excluded.time >= time
        """,
        [
            (*each[:3], _number(each), int(each.quality), each.text, _about(each), record)
            for each in of(samples)
        ],
    )


def since_record(database: sqlite3.Connection, first: int) -> list[tuple[int, Sample]]:
    """Those that came in that record or later, each after its record's number."""
    found = []
    rows = database.execute("SELECT * FROM latest WHERE record >= ?", (first,))
    for asset, point, time, value, quality, text, about, record in rows:
        with suppress(ValueError):
            about = about and About.model_validate_json(about)
            found.append((record, Sample(asset, point, time, value, Quality(quality), text, about)))
    return found


def _number(sample: Sample) -> float | None:
    return None if sample.value is None else float(sample.value)


def _about(sample: Sample) -> str | None:
    return sample.about.model_dump_json(exclude_defaults=True) if sample.about else None
