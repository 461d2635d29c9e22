"""SQL conditions on a row of `alarms`, for when nobody should be disturbed by it."""

IS_SHELVED = """EXISTS (
    SELECT FROM alarms AS shelf WHERE shelf.shelved_until > now() AND shelf.edge_id = alarms.edge_id
        AND shelf.asset_id IS NOT DISTINCT FROM alarms.asset_id AND shelf.code = alarms.code
)"""

# One that outlasts the maintenance is an ordinary alarm from then on.
IS_IN_MAINTENANCE = """EXISTS (
    SELECT FROM maintenance WHERE maintenance.site_id = alarms.site_id
        AND (maintenance.asset_id IS NULL OR maintenance.asset_id = alarms.asset_id)
        AND maintenance.starts_at <= alarms.last_raised_at
        AND maintenance.ends_at > coalesce(alarms.cleared_at, now())
)"""
