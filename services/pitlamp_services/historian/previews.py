"""Current values that an edge sends ahead of its backlog.

They show as readings and nowhere else. History, rules and traffic lights wait for the backlog.
"""

from pitlamp.batch import Batch, ClockReading
from pitlamp.times import SECOND, to_datetime
from pitlamp_services.database import Connection

NEWEST_SAMPLES = """(
    SELECT latest.point_id, about, greatest(preview.time, latest.time) AS time,
        CASE WHEN preview.time > latest.time THEN preview.value ELSE latest.value END AS value,
        CASE WHEN preview.time > latest.time THEN preview.text ELSE latest.text END AS text,
        CASE WHEN preview.time > latest.time THEN preview.quality ELSE latest.quality END
            AS quality,
        preview.time IS NOT NULL AS is_previewed
    FROM latest_samples AS latest LEFT JOIN previews AS preview USING (point_id)
)"""
IS_LIVE = "greatest(current_at, CASE WHEN is_previewed THEN previewed_at END) > now() - current_for"
"""Of such a sample, joined to its edge."""


def take(db: Connection, edge_id: int, current: Batch, sent: ClockReading) -> None:
    """A point that the historian does not know yet is left out."""
    rows = [
        (
            s.asset,
            s.point,
            to_datetime(sum(s.steps)),
            None if s.values[-1] is None else float(s.values[-1]),
            int(s.qualities[-1]),
            s.texts and s.texts[-1],
        )
        for s in current.series
    ]
    with db.transaction():
        db.execute(
            "UPDATE edges SET previewed_at = now() - make_interval(secs => %s),"
            " started_at = greatest(started_at, %s) WHERE id = %s",
            [max(0, sent.since(current.clock)) / SECOND, to_datetime(current.started), edge_id],
        )
        db.execute(
            """
            INSERT INTO previews (point_id, time, value, quality, text)
            SELECT points.id, time, value, quality, text
            FROM unnest(%s::text[], %s::text[], %s::timestamptz[], %s::float8[], %s::int2[],
                %s::text[]) AS new (asset, point, time, value, quality, text)
            JOIN assets ON edge_id = %s AND assets.name = asset
            JOIN points ON asset_id = assets.id AND points.name = point
            ON CONFLICT (point_id) DO UPDATE SET (time, value, quality, text) =
                (excluded.time, excluded.value, excluded.quality, excluded.text)
            """,
            [*([row[column] for row in rows] for column in range(6)), edge_id],
        )
