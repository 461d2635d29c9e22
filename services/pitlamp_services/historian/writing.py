"""Writes a batch's samples, inside the caller's transaction.

Rows are locked in one order (assets, points, latest values, each sorted), so workers that store
the same edge's batches side by side do not deadlock.
"""

import struct
from collections.abc import Sequence

import psycopg

from pitlamp.batch import Series
from pitlamp.errors import PitlampError
from pitlamp.times import SECOND, to_datetime, to_iso
from pitlamp_services.database import Connection

# PostgreSQL's binary COPY format: a header, rows of length-prefixed fields, and a trailer.
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
_ROW = struct.Struct(">h iq id ii ih")
_ROW_WITHOUT_VALUE = struct.Struct(">h iq i ii ih")
_YEAR_2000 = 946_684_800 * SECOND

_Names = tuple[str, str]


class ConflictingSampleError(PitlampError):
    pass


def write_samples(db: Connection, edge_id: int, all_series: Sequence[Series]) -> int:
    """Gives the number of samples that were not there before."""
    if not all_series:
        return 0
    point_ids = _point_ids(db, edge_id, [(series.asset, series.point) for series in all_series])
    by_point = {point_ids[series.asset, series.point]: series for series in all_series}
    by_point = dict(sorted(by_point.items()))

    rows = _binary_rows(by_point)
    try:
        with db.transaction():
            _copy(db, "samples", rows)
        added = sum(len(series.steps) for series in all_series)
    except psycopg.errors.UniqueViolation:
        added = _copy_only_new(db, rows)
    _update_latest(db, by_point)
    return added


def _point_ids(db: Connection, edge_id: int, names: list[_Names]) -> dict[_Names, int]:
    known = _known_points(db, edge_id, names)
    if missing := sorted(set(names) - known.keys()):
        _create_points(db, edge_id, missing)
        known |= _known_points(db, edge_id, missing)
    return known


def _known_points(db: Connection, edge_id: int, names: list[_Names]) -> dict[_Names, int]:
    rows = db.execute(
        """
        SELECT wanted.asset, wanted.point, points.id
        FROM unnest(%s::text[], %s::text[]) AS wanted (asset, point)
        JOIN assets ON assets.edge_id = %s AND assets.name = wanted.asset
        JOIN points ON points.asset_id = assets.id AND points.name = wanted.point
        """,
        [*_columns(names), edge_id],
    )
    return {(row.asset, row.point): row.id for row in rows}


def _create_points(db: Connection, edge_id: int, names: list[_Names]) -> None:
    assets, points = _columns(names)
    db.execute(
        """
        INSERT INTO assets (edge_id, name)
        SELECT DISTINCT %s::integer, name FROM unnest(%s::text[]) AS name ORDER BY name
        ON CONFLICT DO NOTHING
        """,
        [edge_id, assets],
    )
    db.execute(
        """
        INSERT INTO points (asset_id, name)
        SELECT assets.id, wanted.point
        FROM unnest(%s::text[], %s::text[]) AS wanted (asset, point)
        JOIN assets ON assets.edge_id = %s AND assets.name = wanted.asset
        ORDER BY 1, 2
        ON CONFLICT DO NOTHING
        """,
        [assets, points, edge_id],
    )


def _columns(rows: Sequence[tuple[object, ...]]) -> list[list[object]]:
    return [list(column) for column in zip(*rows, strict=True)]


def _binary_rows(by_point: dict[int, Series]) -> bytes:
    # Packed here because making a datetime for each row would cost more than the COPY itself.
    rows = [
        _ROW_WITHOUT_VALUE.pack(4, 8, time - _YEAR_2000, -1, 4, point_id, 2, quality)
        if value is None
        else _ROW.pack(4, 8, time - _YEAR_2000, 8, value, 4, point_id, 2, quality)
        for point_id, series in by_point.items()
        for time, value, quality in series.rows()
    ]
    return b"".join([_COPY_HEADER, *rows, _COPY_TRAILER])


def _copy(db: Connection, table: str, rows: bytes) -> None:
    statement = f"COPY {table} (time, value, point_id, quality) FROM STDIN (FORMAT binary)"
    with db.cursor().copy(statement) as copy:
        copy.write(rows)


def _copy_only_new(db: Connection, rows: bytes) -> int:
    """The slow way, for samples that come again in another batch, as from a restored edge."""
    db.execute("CREATE TEMPORARY TABLE arriving (LIKE samples)")
    _copy(db, "arriving", rows)
    added = db.execute("INSERT INTO samples SELECT * FROM arriving ON CONFLICT DO NOTHING")

    conflict = db.execute(
        """
        SELECT points.name, time, samples.value AS stored, arriving.value AS arriving
        FROM arriving JOIN samples USING (point_id, time) JOIN points ON points.id = point_id
        WHERE (arriving.value, arriving.quality) IS DISTINCT FROM (samples.value, samples.quality)
        LIMIT 1
        """
    ).fetchone()
    db.execute("DROP TABLE arriving")
    if conflict:
        raise ConflictingSampleError(
            f"{conflict.name} at {to_iso(conflict.time)} is stored as {conflict.stored}, "
            f"and this batch says {conflict.arriving}"
        )
    return added.rowcount


def _update_latest(db: Connection, by_point: dict[int, Series]) -> None:
    newest = [
        (point_id, to_datetime(sum(s.steps)), s.values[-1], int(s.qualities[-1]), s.unit)
        for point_id, s in by_point.items()
    ]
    db.execute(
        """
        INSERT INTO latest_samples (point_id, time, value, quality, unit)
        SELECT * FROM unnest(%s::int[], %s::timestamptz[], %s::float8[], %s::int2[], %s::text[])
        ON CONFLICT (point_id) DO UPDATE
        SET (time, value, quality, unit) =
            (excluded.time, excluded.value, excluded.quality, excluded.unit)
        WHERE excluded.time > latest_samples.time
        """,
        _columns(newest),
    )
