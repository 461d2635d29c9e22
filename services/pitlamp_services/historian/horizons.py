"""An asset's horizon: the UTC midnight before which retention has deleted its samples.

Behind it, rollups, alarms, lights and the tallies of parts are final. What is left there is each
point's last sample and last good one, all of `online`, and whatever has arrived too late.
"""

from datetime import UTC, datetime

from pitlamp_services.database import Connection, one_row

_LOCK = 0x686F727A


def hold(db: Connection, *asset_ids: int) -> datetime | None:
    """The latest of their horizons, if any has one. None moves until the transaction ends."""
    ids = [list(asset_ids)]
    # A statement of its own, so that the next one sees a horizon that was just being moved.
    db.execute(
        f"SELECT pg_advisory_xact_lock_shared({_LOCK}, id) FROM unnest(%s::int[]) AS id", ids
    )
    query = "SELECT max(horizon) AS horizon FROM rollup_marks WHERE asset_id = ANY(%s::int[])"
    horizon: datetime | None = one_row(db, query, ids).horizon
    return horizon and horizon.astimezone(UTC)


def keep_readers_out(db: Connection, asset_id: int) -> bool:
    """Until the transaction ends. False if somebody holds the horizon."""
    query = "SELECT pg_try_advisory_xact_lock(%s::int, %s::int) AS is_ours"
    return bool(one_row(db, query, [_LOCK, asset_id]).is_ours)


def move_on(db: Connection, asset_id: int, horizon: datetime) -> None:
    db.execute("UPDATE rollup_marks SET horizon = %s WHERE asset_id = %s", [horizon, asset_id])
