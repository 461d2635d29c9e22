"""Writes what the engine has found, inside the caller's transaction."""

from dataclasses import asdict

from pitlamp.health.engine import AlarmChange, Changes
from pitlamp.health.rules import Wording
from pitlamp.health.state import EdgeState
from pitlamp.times import to_datetime
from pitlamp_services.database import Connection

_ASSET = "(SELECT id FROM assets WHERE edge_id = %(edge)s AND name = %(asset)s)"
_PROGRESS = """
    (began_at, finding, last_raised_at, count, cleared_at, withdrawn_at) =
    (%(began_at)s, %(finding)s, %(last_raised_at)s, %(count)s, %(cleared_at)s, NULL)
"""


def record(db: Connection, edge_id: int, changes: Changes) -> list[int]:
    """Gives the ids of the alarms that are news."""
    if changes.lights:
        assets, times, lights, reasons = map(list, zip(*changes.lights, strict=True))
        db.execute(
            """
            INSERT INTO lights SELECT assets.id, time, light, reason
            FROM unnest(%s::text[], %s::timestamptz[], %s::text[], %s::text[])
                AS new (name, time, light, reason)
            JOIN assets ON edge_id = %s AND assets.name = new.name
            ON CONFLICT (asset_id, time) DO UPDATE
                SET (light, reason) = (excluded.light, excluded.reason)
            """,
            [assets, list(map(to_datetime, times)), lights, reasons, edge_id],
        )
    in_order = sorted(changes.alarms.values(), key=lambda change: change.episode.raised_at)
    return [new for change in in_order for new in _store(db, edge_id, change)]


def _store(db: Connection, edge_id: int, change: AlarmChange) -> list[int]:
    values = {
        key: to_datetime(value) if key.endswith("_at") and value is not None else value
        for key, value in asdict(change.episode).items()
    } | {"edge": edge_id, "asset": change.asset, "code": change.code}
    known = db.execute(
        f"UPDATE alarms SET {_PROGRESS}"
        f" WHERE (asset_id, code, raised_at) = ({_ASSET}, %(code)s, %(raised_at)s)",
        values,
    )
    if known.rowcount or change.rule is None:
        return _reopened(db, values) if change.rule and change.episode.count > 1 else []
    added = db.execute(
        f"""
        INSERT INTO alarms (site_id, edge_id, asset_id, code, severity, explanation, advice, part,
            finding, began_at, raised_at, last_raised_at, count, cleared_at)
        SELECT site_id, id, {_ASSET}, %(code)s, %(severity)s, %(explanation)s, %(advice)s, %(part)s,
            %(finding)s, %(began_at)s, %(raised_at)s, %(last_raised_at)s, %(count)s, %(cleared_at)s
        FROM edges WHERE id = %(edge)s RETURNING id
        """,
        values | change.rule.model_dump(include=set(Wording.model_fields)),
    )
    return [row.id for row in added]


def _reopened(db: Connection, values: dict[str, object]) -> list[int]:
    """A fault that comes back after it was acknowledged is news again."""
    reopened = db.execute(
        f"""
        UPDATE alarms SET (acknowledged_at, acknowledged_by) = (NULL, NULL) FROM edges
        WHERE edges.id = edge_id AND severity = 'red'
            AND (asset_id, code, raised_at) = ({_ASSET}, %(code)s, %(raised_at)s)
            AND acknowledged_at + coalesce(clock_error, 0) * interval '1 second' < last_raised_at
        RETURNING alarms.id
        """,
        values,
    )
    ids = [row.id for row in reopened]
    db.execute("DELETE FROM notifications WHERE alarm_id = ANY(%s)", [ids])
    return ids


def undo_since(db: Connection, edge_id: int, state: EdgeState) -> None:
    """Back to how things stood then. An alarm that is found again keeps its id and comments."""
    cursors = """
        WITH cursors AS (
            SELECT id AS asset, coalesce(acted_at, '-infinity') AS acted_at FROM assets
            LEFT JOIN unnest(%s::text[], %s::timestamptz[]) AS known (name, acted_at) USING (name)
            WHERE edge_id = %s
        )
    """
    values = [list(state.assets), [to_datetime(a.acted_at) for a in state.assets.values()], edge_id]
    db.execute(
        f"{cursors} DELETE FROM lights USING cursors WHERE asset_id = asset AND time > acted_at",
        values,
    )
    db.execute(
        f"{cursors} UPDATE alarms SET withdrawn_at = now() FROM cursors WHERE asset_id = asset"
        " AND raised_at > acted_at AND origin = 'rule' AND withdrawn_at IS NULL",
        values,
    )
    for name, asset in state.assets.items():
        for code, rule in asset.rules.items():
            if rule.episode:
                _store(db, edge_id, AlarmChange(name, code, rule.episode, None))
