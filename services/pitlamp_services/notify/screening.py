"""Whether a queued message should still go out, judged when it is due."""

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.database import Connection
from pitlamp_services.health.suppression import IS_IN_MAINTENANCE, IS_SHELVED

_SITE_IS_BEING_MAINTAINED = """EXISTS (
    SELECT FROM maintenance
    WHERE maintenance.site_id = alarms.site_id AND now() BETWEEN starts_at AND ends_at
)"""

# A cleared alarm stays held to the end: a repeat is folded into it, and is not announced again.
SCREENED = f"""
    SELECT notifications.*, CASE
        WHEN NOT {MAY_SEE_SITE} THEN 'no_access'
        WHEN withdrawn_at IS NOT NULL THEN 'withdrawn'
        WHEN after_minutes IS NOT NULL AND acknowledged_at IS NOT NULL THEN 'acknowledged'
        WHEN {IS_SHELVED} THEN 'shelved'
        WHEN {IS_IN_MAINTENANCE} THEN CASE
            WHEN cleared_at IS NULL OR {_SITE_IS_BEING_MAINTAINED} THEN 'maintenance'
            ELSE 'cleared' END
        WHEN state = 'held' AND cleared_at IS NOT NULL THEN 'cleared'
    END AS obstacle
    FROM notifications
    JOIN notification_channels AS channels ON channels.id = channel_id
    JOIN users ON users.id = channels.user_id
    JOIN alarms ON alarms.id = alarm_id
    JOIN sites ON sites.id = alarms.site_id
    WHERE state IN ('waiting', 'held') AND due_at <= now()
"""
"""SQL for the rows that are due, each with what stands in its way, if anything."""


def hold_drop_or_release(db: Connection) -> None:
    db.execute(
        f"""
        WITH changed AS (
            SELECT notifications.id, obstacle
            FROM notifications JOIN ({SCREENED}) AS screened USING (id)
            WHERE obstacle IS DISTINCT FROM notifications.reason
                AND notifications.state IN ('waiting', 'held')
            FOR UPDATE OF notifications SKIP LOCKED
        )
        UPDATE notifications SET reason = obstacle, due_at = now(), state = CASE
            WHEN obstacle IS NULL THEN 'waiting'
            WHEN obstacle IN ('shelved', 'maintenance') THEN 'held'
            ELSE 'dropped' END
        FROM changed WHERE changed.id = notifications.id
        """
    )
