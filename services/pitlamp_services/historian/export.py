"""Stored samples as CSV."""

from collections.abc import Generator
from datetime import datetime

from pitlamp.model import Quality
from pitlamp.spreadsheet import csv_text, number_cell, text_cell
from pitlamp.times import to_iso
from pitlamp_services.database import Connection

_HEADER = ("time", "site", "asset", "point", "value", "quality")
_ROWS_AT_A_TIME = 5000


def csv_chunks(
    db: Connection,
    site_id: int | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Generator[str, None, None]:
    """In time order, without holding the whole of it in memory."""
    yield csv_text([_HEADER])
    with db.transaction(), db.cursor("export") as cursor:
        cursor.execute(
            """
            SELECT time, sites.name AS site, assets.name AS asset, points.name,
                value, text, quality
            FROM samples
            JOIN points ON points.id = point_id
            JOIN assets ON assets.id = asset_id
            JOIN edges ON edges.id = edge_id
            JOIN sites ON sites.id = site_id
            WHERE site_id = coalesce(%s, site_id)
                AND time >= coalesce(%s::timestamptz, '-infinity')
                AND time < coalesce(%s::timestamptz, 'infinity')
            ORDER BY time, point_id
            """,
            [site_id, start, end],
        )
        while rows := cursor.fetchmany(_ROWS_AT_A_TIME):
            yield csv_text(
                [
                    (
                        to_iso(time),
                        *map(text_cell, names),
                        _value_cell(value, text),
                        Quality(q).label,
                    )
                    for time, *names, value, text, q in rows
                ]
            )


def _value_cell(value: float | None, text: str | None) -> str:
    if text is None:
        return number_cell(value)
    return text_cell(text) if value is None else text
