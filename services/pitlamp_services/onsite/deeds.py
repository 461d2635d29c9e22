"""What people did with an alarm on the other side. It waits until this side has that alarm."""

from datetime import timedelta

from pitlamp.times import to_datetime
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health import checkpoints
from pitlamp_services.onsite.messages import DEED, Acknowledged, Commented, Deed, Shelved

_LONGEST_SHELF = timedelta(days=31)

# An alarm of another time is taken only once the rules have run past the one that is named. Until
# then it may be an earlier one, whose end is still in the backlog.
_MATCHES = """
    SELECT number, deed, alarm.id AS alarm_id FROM onsite_deeds AS waiting
    JOIN assets ON assets.edge_id = waiting.edge_id AND assets.name = waiting.asset,
    LATERAL (
        SELECT id FROM alarms
        WHERE asset_id = assets.id AND code = waiting.code AND withdrawn_at IS NULL AND (
            raised_at = waiting.raised_at
            OR waiting.raised_at < %(judged_until)s
                AND coalesce(cleared_at, 'infinity') > waiting.raised_at
                AND (began_at <= lasted_until OR origin = 'life')
        )
        ORDER BY raised_at = waiting.raised_at DESC, raised_at DESC LIMIT 1
    ) AS alarm
    WHERE waiting.edge_id = %(edge)s ORDER BY number
"""


def keep(db: Connection, edge_id: int, deed: Deed, clock_error: timedelta) -> None:
    """The deed is dated by this side's clock; `clock_error` is how far the edge's is ahead."""
    alarm = deed.alarm
    db.execute(
        "INSERT INTO onsite_deeds (edge_id, asset, code, raised_at, lasted_until, deed)"
        " VALUES (%s, %s, %s, %s, %s, %s)",
        [
            edge_id,
            alarm.asset,
            alarm.code,
            alarm.raised_at,
            alarm.cleared_at or deed.at + clock_error,
            deed.model_dump_json(),
        ],
    )


def shifted(deed: Deed, by: timedelta) -> Deed:
    """By the other clock."""
    changes = {"at": deed.at + by}
    if isinstance(deed, Shelved) and deed.until:
        changes["until"] = deed.until + by
    return deed.model_copy(update=changes)


def count_waiting(db: Connection, edge_id: int) -> int:
    return int(one_row(db, "SELECT count(*) FROM onsite_deeds WHERE edge_id = %s", [edge_id])[0])


def edges_with_some(db: Connection, among: list[int]) -> list[int]:
    query = "SELECT DISTINCT edge_id FROM onsite_deeds WHERE edge_id = ANY(%s::int[])"
    return [row.edge_id for row in db.execute(query, [among])]


def apply_waiting(db: Connection, edge_id: int) -> None:
    """Inside the caller's transaction, as each batch is stored and each message taken."""
    if not count_waiting(db, edge_id):
        return
    judged_until = to_datetime(checkpoints.lock(db, edge_id).state.until)
    values = {"edge": edge_id, "judged_until": judged_until}

    _stop_echoes(db, "yes")
    for match in db.execute(_MATCHES, values).fetchall():
        _apply(db, match.alarm_id, DEED.validate_python(match.deed))
        db.execute("DELETE FROM onsite_deeds WHERE number = %s", [match.number])
    _stop_echoes(db, "")

    db.execute(
        """
        DELETE FROM onsite_deeds WHERE edge_id = %(edge)s AND (
            greatest(raised_at, lasted_until) < %(judged_until)s - interval '1 day'
            OR received_at < now() - interval '1 year'
        )
        """,
        values,
    )


def _stop_echoes(db: Connection, setting: str) -> None:
    db.execute("SELECT set_config('pitlamp.from_other_side', %s, true)", [setting])


def _apply(db: Connection, alarm_id: int, deed: Deed) -> None:
    values = dict(deed) | {"id": alarm_id, "longest": _LONGEST_SHELF}
    match deed:
        case Acknowledged():
            # A fault that has come back since is news again, as it is on the other side.
            query = """
                UPDATE alarms
                SET (acknowledged_at, acknowledged_by) = (least(%(at)s, now()), %(by)s)
                FROM edges WHERE edges.id = edge_id AND alarms.id = %(id)s
                    AND acknowledged_at IS NULL AND NOT (severity = 'red' AND count > 1 AND
                        %(at)s + coalesce(clock_error, 0) * interval '1 second' < last_raised_at)
            """
        case Commented():
            query = """
                INSERT INTO alarm_comments (alarm_id, author, text, created_at)
                VALUES (%(id)s, %(by)s, %(text)s, least(%(at)s, now()))
            """
        case Shelved():
            query = """
                UPDATE alarms SET shelved_until = CASE WHEN %(until)s::timestamptz IS NOT NULL
                    THEN least(%(until)s, now() + %(longest)s) END
                WHERE id = %(id)s
            """
    db.execute(query, values)
