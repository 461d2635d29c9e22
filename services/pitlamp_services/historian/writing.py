"""Writes a batch's samples, inside the caller's transaction.

Rows are locked in one order (assets, points, latest values, each sorted), so workers that store
the same edge's batches side by side do not deadlock.
"""

from collections.abc import Mapping, Sequence

import psycopg

from pitlamp.batch import Series
from pitlamp.errors import PitlampError
from pitlamp.times import to_datetime, to_iso
from pitlamp_services.database import Connection, as_json, one_row
from pitlamp_services.historian.binary_copy import binary_rows, copy_into
from pitlamp_services.trends import marks

MOST_POINTS = 1_000_000
"""Of one edge."""

_Names = tuple[int, str, str]
"""An edge, an asset and a point."""
_WANTED = """(
    SELECT (names ->> 0)::int AS edge, names ->> 1 AS asset, names ->> 2 AS point, at
    FROM jsonb_array_elements(%s::jsonb) WITH ORDINALITY AS listed (names, at)
) AS wanted"""


class ConflictingSampleError(PitlampError):
    pass


def write_samples(db: Connection, edge_id: int, all_series: Sequence[Series]) -> int:
    """Gives the number of samples that were not there before."""
    return write_samples_of_edges(db, {edge_id: all_series})


def write_samples_of_edges(db: Connection, by_edge: Mapping[int, Sequence[Series]]) -> int:
    by_point = _by_point(db, by_edge)
    if not by_point:
        return 0
    rows = binary_rows(by_point)
    try:
        with db.transaction():
            copy_into(db, "samples", rows)
        added = sum(len(series.steps) for series in by_point.values())
    except psycopg.errors.UniqueViolation:
        added = _copy_only_new(db, rows)
    _update_latest(db, by_point)
    if added:
        firsts = {point_id: to_datetime(s.steps[0]) for point_id, s in by_point.items()}
        marks.move_back(db, list(by_edge), firsts)
    return added


def stage(db: Connection, edge_id: int, all_series: Sequence[Series], table: str) -> None:
    """Make the points, and write their samples into a table that is shaped like `samples`."""
    if all_series:
        by_point = _by_point(db, {edge_id: all_series})
        copy_into(db, table, binary_rows(by_point))
        _update_latest(db, by_point)


def _by_point(db: Connection, by_edge: Mapping[int, Sequence[Series]]) -> dict[int, Series]:
    named = {(edge, s.asset, s.point): s for edge, of_edge in by_edge.items() for s in of_edge}
    ids = _known_points(db, list(named)) if named else {}
    if missing := sorted(named.keys() - ids.keys()):
        _create_points(db, missing)
        ids |= _known_points(db, missing)
    return {ids[names]: named[names] for names in sorted(named, key=ids.__getitem__)}


def _known_points(db: Connection, names: list[_Names]) -> dict[_Names, int]:
    query = f"""
        SELECT array_agg((
            SELECT points.id FROM assets JOIN points ON asset_id = assets.id
            WHERE (edge_id, assets.name, points.name) = (edge, asset, point)
        ) ORDER BY at) AS ids FROM {_WANTED}
    """
    ids = one_row(db, query, [as_json(names)]).ids
    return {each: point_id for each, point_id in zip(names, ids, strict=True) if point_id}


def _create_points(db: Connection, names: list[_Names]) -> None:
    db.execute(
        f"INSERT INTO assets (edge_id, name) SELECT DISTINCT edge, asset FROM {_WANTED}"
        " ORDER BY 1, 2 ON CONFLICT DO NOTHING",
        [as_json(names)],
    )
    db.execute(
        f"""
        INSERT INTO points (asset_id, name)
        SELECT assets.id, point FROM {_WANTED} JOIN assets ON (edge_id, name) = (edge, asset)
        ORDER BY 1, 2 ON CONFLICT DO NOTHING
        """,
        [as_json(names)],
    )
    for edge_id in {edge_id for edge_id, _, _ in names}:
        query = "SELECT count(*) AS points FROM points JOIN assets ON assets.id = asset_id"
        if one_row(db, f"{query} WHERE edge_id = %s", [edge_id]).points > MOST_POINTS:
            raise PitlampError(f"this would give the edge more than {MOST_POINTS:,} points")


def _copy_only_new(db: Connection, rows: bytes) -> int:
    """The slow way, for samples that come again in another batch, as from a restored edge."""
    db.execute("CREATE TEMPORARY TABLE arriving (LIKE samples)")
    copy_into(db, "arriving", rows)
    # Read once for each point: a look-up for each row would unpack a compressed batch each time.
    not_stored = """
        SELECT * FROM arriving EXCEPT
        SELECT stored.* FROM (
            SELECT point_id AS id, min(time) AS first, max(time) AS last FROM arriving GROUP BY 1
        ) AS span, LATERAL (
            SELECT * FROM samples WHERE point_id = id AND time BETWEEN first AND last OFFSET 0
        ) AS stored
    """
    added = db.execute(f"INSERT INTO samples {not_stored} ON CONFLICT DO NOTHING")

    conflict = db.execute(
        f"""
        SELECT points.name, time, value AS arriving,
            (SELECT value FROM samples WHERE point_id = points.id AND time = other.time) AS stored
        FROM ({not_stored} LIMIT 1) AS other JOIN points ON points.id = point_id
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
        (
            point_id,
            to_datetime(sum(s.steps)),
            None if s.values[-1] is None else float(s.values[-1]),
            int(s.qualities[-1]),
            s.texts and s.texts[-1],
        )
        for point_id, s in by_point.items()
    ]
    db.execute(
        """
        INSERT INTO latest_samples AS latest (point_id, time, value, quality, text)
        SELECT * FROM unnest(%b::int[], %b::timestamptz[], %s::float8[], %b::int2[], %s::text[])
        ON CONFLICT (point_id) DO UPDATE
        SET (time, value, quality, text) =
            (excluded.time, excluded.value, excluded.quality, excluded.text)
        WHERE excluded.time > latest.time
        """,
        _columns(newest),
    )
    described = [
        (point_id, to_datetime(sum(s.steps)), s.about.model_dump_json(exclude_defaults=True))
        for point_id, s in by_point.items()
        if s.about
    ]
    if described:
        db.execute(
            """
            UPDATE latest_samples SET (described_at, about) = (new.time, new.about)
            FROM unnest(%s::int[], %s::timestamptz[], %s::jsonb[]) AS new (id, time, about)
            WHERE point_id = new.id AND new.time > described_at
            """,
            _columns(described),
        )


def _columns(rows: Sequence[tuple[object, ...]]) -> list[list[object]]:
    return [list(column) for column in zip(*rows, strict=True)]
