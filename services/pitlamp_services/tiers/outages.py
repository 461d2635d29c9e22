"""How often, and for how long, a site's assets have been offline lately."""

from pitlamp.model import ONLINE, Quality
from pitlamp_services.database import Connection, one_row
from pitlamp_services.tiers.schedule import Outages

WINDOW_DAYS = 90


def outages_at(db: Connection, site_id: int) -> Outages:
    """Time when nothing is known counts for neither side."""
    totals = one_row(
        db,
        f"""
        WITH spells AS (
            SELECT time, value, quality,
                lead(time, 1, greatest(time, edges.current_at)) OVER history AS until,
                lag(value) OVER history AS value_before,
                max(value) OVER history = 1 AS has_been_online
            FROM samples
            JOIN points ON points.id = point_id AND points.name = '{ONLINE}'
            JOIN assets ON assets.id = asset_id
            JOIN edges ON edges.id = edge_id AND site_id = %(site)s
            WINDOW history AS (PARTITION BY point_id ORDER BY time)
        ), recent AS (
            SELECT *, extract(epoch FROM until - greatest(time, since)) AS seconds
            FROM spells, LATERAL (SELECT now() - make_interval(days => %(days)s) AS since) AS span
            WHERE until >= since AND has_been_online AND quality = {Quality.GOOD}
        )
        SELECT count(*) FILTER (WHERE value = 0 AND value_before = 1 AND time >= since) AS outages,
            coalesce(sum(seconds * value) / nullif(sum(seconds), 0), 1) AS uptime
        FROM recent
        """,
        {"site": site_id, "days": WINDOW_DAYS},
    )
    return Outages(totals.outages, totals.uptime)
