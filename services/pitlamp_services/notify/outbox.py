"""Messages are queued in the transaction that records their alarm, so neither exists alone."""

from collections.abc import Sequence

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.database import Connection

OLD_AFTER = "10 minutes"
DIGEST_QUIET = "1 minute"
KEPT_FOR = "90 days"

# The lock makes this skip a channel that is being deleted, rather than fail the caller's work.
_ANNOUNCE = f"""
    INSERT INTO notifications (channel_id, alarm_id, in_digest, due_at)
    SELECT channels.id, alarms.id, is_old,
        now() + make_interval(mins => coalesce(after_minutes, 0))
            + CASE WHEN is_old THEN interval '{DIGEST_QUIET}' ELSE interval '0' END
    FROM alarms
    JOIN sites ON sites.id = alarms.site_id
    JOIN edges ON edges.id = alarms.edge_id
    JOIN notification_channels AS channels ON coalesce(channels.site_id, sites.id) = sites.id
    JOIN users ON users.id = channels.user_id
    CROSS JOIN LATERAL (
        -- Rules go by the edge's clock, and all else by the centre's.
        SELECT extract(epoch FROM recorded_at - raised_at)
            + CASE WHEN origin <> 'rule' THEN 0 ELSE coalesce(clock_error, 0) END
            > extract(epoch FROM interval '{OLD_AFTER}') AS is_old
    ) AS age
    WHERE alarms.id = ANY(%s) AND (severity = 'red' OR lowest_severity = 'amber')
        AND {MAY_SEE_SITE}
    ORDER BY alarms.id
    FOR KEY SHARE OF channels
    ON CONFLICT DO NOTHING
"""


def announce(db: Connection, alarm_ids: Sequence[int]) -> None:
    """Queue each alarm for every channel that wants it. Announcing it again changes nothing."""
    if alarm_ids:
        db.execute(_ANNOUNCE, [list(alarm_ids)])


def forget_old(db: Connection) -> None:
    db.execute(
        "DELETE FROM notifications"
        f" WHERE state NOT IN ('waiting', 'held') AND due_at < now() - interval '{KEPT_FOR}'"
    )
