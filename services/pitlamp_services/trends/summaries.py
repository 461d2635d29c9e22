"""The one query that summarises an asset's points in buckets, for rollups and trends alike.

It reads pieces: rollups, samples, and the moments at which the asset came or went. A piece's `last`
holds until the next piece, so a bucket in which nothing happened needs no row.
"""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from pitlamp.model import ONLINE, Quality
from pitlamp_services.database import Connection
from pitlamp_services.historian import horizons

LEVELS = (timedelta(minutes=5), timedelta(hours=1), timedelta(hours=6))
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_READING = f"CASE WHEN quality = {Quality.GOOD} AND abs(value) < 'infinity' THEN value END"
_IS_ONLINE = f"quality = {Quality.GOOD} AND value IS NOT DISTINCT FROM 1"

# An odd number of turns up to a sample's time means that its asset was online.
_SAMPLES = f"""
    SELECT point_id, time, CASE
        WHEN point_id = %(online)s OR width_bucket(time, %(turns)s::timestamptz[]) %% 2 = 1
        THEN {_READING} END AS value
    FROM samples WHERE point_id = ANY(%(points)s) AND time >= %(raw_from)s AND time < %(end)s
    UNION ALL
    SELECT id, moment, CASE WHEN is_online OR id = %(online)s THEN {_READING} END
    FROM unnest(%(points)s::int[]) AS id,
        unnest(%(moments)s::timestamptz[], %(states)s::bool[]) AS turn (moment, is_online),
        LATERAL (
            SELECT * FROM samples WHERE point_id = id AND time <= moment ORDER BY time DESC LIMIT 1
        ) AS held
    WHERE held.time < moment OR moment < %(start)s
"""
_ROLLUPS = """
    UNION ALL
    SELECT point_id, time, seconds, low, high, area, covered, last FROM rollups
    WHERE point_id = ANY(%(points)s) AND seconds = {seconds}
        AND time >= %(from_{seconds})s AND time < %(to_{seconds})s
"""
_HELD_BY_ROLLUPS = f"""
    UNION ALL
    SELECT id, %(start)s - interval '1 microsecond', 0, last, last, 0, 0, last
    FROM unnest(%(points)s::int[]) AS id, LATERAL (
        SELECT last FROM rollups
        WHERE point_id = id AND seconds = {LEVELS[0].seconds} AND time < %(start)s
        ORDER BY time DESC LIMIT 1
    ) AS held
"""
# PostgreSQL makes an error of overflow and underflow, and devices do send such numbers.
_TAMED = "CASE WHEN abs({0}) > 1e200 THEN sign({0}) * 1e200 WHEN abs({0}) > 1e-200 THEN {0} END"
# In seconds, as an interval of days would follow the connection's daylight saving.
_WIDTH = "make_interval(secs => %(length)s)"
_SUMMARY = f"""
    SELECT point_id, bucket AS time,
        min(least(low, CASE WHEN lead_in > 0 THEN before END)) AS low,
        max(greatest(high, CASE WHEN lead_in > 0 THEN before END)) AS high,
        sum(area + coalesce({_TAMED.format("before")} * lead_in, 0)
            + coalesce({_TAMED.format("last")} * hold, 0)) AS area,
        sum(covered + CASE WHEN before IS NULL THEN 0 ELSE lead_in END
            + CASE WHEN last IS NULL THEN 0 ELSE hold END) AS covered,
        max(last) FILTER (WHERE is_last) AS last
    FROM (
        SELECT *, lag(last) OVER along AS before,
            CASE WHEN lag(time) OVER along < bucket THEN date_part('epoch', time - bucket)
                ELSE 0 END AS lead_in,
            date_part('epoch', least(lead(time) OVER along, bucket + {_WIDTH}, %(end)s) - time)
                - seconds AS hold,
            coalesce(lead(time) OVER along >= bucket + {_WIDTH}, true) AS is_last
        FROM (
            SELECT *, date_bin({_WIDTH}, time, timestamptz 'epoch') AS bucket FROM (
                SELECT point_id, time, 0 AS seconds, value AS low, value AS high,
                    0::float8 AS area, 0::float8 AS covered, value AS last
                FROM ({_SAMPLES}) AS raw
                {{rollups}}
            ) AS pieces
        ) AS binned
        WINDOW along AS (PARTITION BY point_id ORDER BY bucket, time)  -- as it is grouped
    ) AS placed
    GROUP BY point_id, bucket
"""


class Query(NamedTuple):
    text: str
    values: dict[str, Any]


def floor(moment: datetime, width: timedelta) -> datetime:
    moment = moment.astimezone(UTC)
    return moment - (moment - EPOCH) % width


def summary(
    db: Connection,
    asset_id: int,
    point_ids: Sequence[int],
    period: tuple[datetime, datetime],
    width: timedelta,
    levels: Sequence[timedelta],
    mark: datetime | None,
) -> Query:
    """The period starts on a bucket's edge. A row before it gives the value that held then.

    Rollups of `levels` are read up to `mark`, the widest first, and samples from there on. Behind
    the horizon there are only rollups, so a period that starts there needs buckets that they fit.
    """
    start, end = period
    values: dict[str, Any] = {"points": list(point_ids), "start": start, "end": end}
    rollups, reached = "", start
    for level in sorted(levels, reverse=True):
        until = floor(min(mark or start, end), level)
        if until > reached and not width % level:
            seconds = int(level.total_seconds())
            rollups += _ROLLUPS.format(seconds=seconds)
            values |= {f"from_{seconds}": reached, f"to_{seconds}": until}
            reached = until
    values |= {"raw_from": reached, "length": width.total_seconds()}
    horizon = horizons.hold(db, asset_id)
    if horizon and start <= horizon:
        rollups += _HELD_BY_ROLLUPS
    presence = _presence(db, asset_id, values, horizon)
    return Query(_SUMMARY.format(rollups=rollups), values | presence)


def _presence(
    db: Connection, asset_id: int, span: dict[str, Any], horizon: datetime | None
) -> dict[str, Any]:
    """When the asset came and went, as far as samples are read."""
    query = "SELECT id FROM points WHERE asset_id = %s AND name = %s"
    (online,) = db.execute(query, [asset_id, ONLINE]).fetchone() or (None,)
    states = f"SELECT time, {_IS_ONLINE} AS is_online FROM samples WHERE point_id = %(online)s"
    rows = db.execute(
        f"""
        ({states} AND time < %(start)s ORDER BY time DESC LIMIT 1)
        UNION ({states} AND time < %(raw_from)s ORDER BY time DESC LIMIT 1)
        UNION ({states} AND time >= %(raw_from)s AND time < %(end)s)
        ORDER BY time
        """,
        span | {"online": online},
        prepare=False,
    )
    just_before = span["start"] - timedelta.resolution
    moments = {just_before: False}
    turns: list[datetime] = []
    for time, is_online in rows:
        if is_online != bool(len(turns) % 2):
            turns.append(time)
            if not span["start"] <= time < span["raw_from"]:
                moments[max(time, just_before)] = is_online
    if horizon and span["start"] <= horizon:
        del moments[just_before]
        if span["raw_from"] == horizon < span["end"]:
            # What holds here may have come too late for the rollups behind it.
            moments[horizon] = bool(bisect_right(turns, horizon) % 2)
    return {
        "online": online,
        "turns": turns,
        "moments": list(moments),
        "states": list(moments.values()),
    }
