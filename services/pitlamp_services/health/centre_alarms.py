"""Alarms that the centre dates by its own clock: a lost uplink, and a part that is due."""

from pitlamp.health.rules import Wording
from pitlamp_services.database import Connection
from pitlamp_services.notify import outbox

_UPLINK_PATIENCE = "5 minutes"
_UPLINK_LOST = Wording(
    code="Site out of touch",
    severity="amber",
    explanation="The site's industrial PC cannot be heard. That says nothing about the machines.",
    advice=(
        "Check its power and network. While it runs, it keeps its readings and sends them later."
    ),
)


def raise_alarm(
    db: Connection, edge_id: int, asset_id: int | None, origin: str, wording: Wording, finding: str
) -> None:
    """Nothing happens if it is active already."""
    added = db.execute(
        """
        INSERT INTO alarms (site_id, edge_id, asset_id, origin, code, severity, explanation, advice,
            part, finding, began_at, raised_at, last_raised_at)
        SELECT site_id, id, %(asset)s, %(origin)s, %(code)s, %(severity)s, %(explanation)s,
            %(advice)s, %(part)s, %(finding)s, now(), now(), now()
        FROM edges WHERE id = %(edge)s AND NOT EXISTS (
            SELECT FROM alarms WHERE edge_id = edges.id AND cleared_at IS NULL AND code = %(code)s
                AND origin = %(origin)s AND asset_id IS NOT DISTINCT FROM %(asset)s::integer
        )
        RETURNING id
        """,
        wording.model_dump()
        | {"edge": edge_id, "asset": asset_id, "origin": origin, "finding": finding},
    )
    outbox.announce(db, [row.id for row in added])


def watch_uplinks(db: Connection) -> None:
    is_lost = f"""last_contact_at < now() - interval '{_UPLINK_PATIENCE}'
        AND EXISTS (SELECT FROM edge_keys WHERE edge_id = edges.id AND revoked_at IS NULL)"""
    is_open = "origin = 'uplink' AND cleared_at IS NULL"
    with db.transaction():
        db.execute("SELECT pg_advisory_xact_lock(hashtext('pitlamp.uplinks'))")
        db.execute(
            "UPDATE alarms SET cleared_at = now() FROM edges WHERE edges.id = edge_id"
            f" AND {is_open} AND NOT ({is_lost})"
        )
        newly_lost = db.execute(
            f"SELECT id, name FROM edges WHERE {is_lost} AND id NOT IN (SELECT edge_id"
            f" FROM alarms WHERE {is_open})"
        )
        for edge in newly_lost.fetchall():
            raise_alarm(db, edge.id, None, "uplink", _UPLINK_LOST, f"Edge: {edge.name}")
