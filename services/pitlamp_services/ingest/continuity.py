"""Takes a batch only if it follows the last. If not, one side was restored, or there is a clone."""

from collections.abc import Sequence

from pitlamp import sync
from pitlamp.times import SECOND, to_datetime
from pitlamp_services.database import Connection, as_json, one_row
from pitlamp_services.ingest.delivery import Delivery

_MISDATED_BEYOND = 120 * SECOND


def advance(db: Connection, deliveries: Sequence[Delivery]) -> None:
    """Notes how far each edge has come, and how it is, in the transaction that takes its batch."""
    rows = [
        each.status.model_dump()
        | {"edge_id": each.edge_id, "edge_time": each.sent.wall / SECOND}
        | (_position(each) if each.after else {})
        for each in deliveries
    ]
    db.execute(
        f"""
        UPDATE edges SET
            last_contact_at = now(), clock_error = edge_time - extract(epoch FROM now()),
            current_for = make_interval(secs => reports_every + {sync.GRACE_SECONDS}),
            backlog = new.backlog, free_disk_percent = new.free_disk_percent,
            lost_samples = new.lost_samples, damaged_files = new.damaged_files,
            agent_version = version,
            last_mark = coalesce(mark, last_mark), last_epoch = coalesce(epoch, last_epoch),
            marked_at = CASE WHEN mark IS NULL THEN marked_at ELSE now() END,
            reach = greatest(edges.reach, new.reach),
            refused_marks = CASE WHEN mark IS NULL OR last_epoch = epoch THEN refused_marks END
        FROM json_to_recordset(%s::json) AS new (
            edge_id int, edge_time float8, reports_every int, backlog bigint,
            free_disk_percent float8, lost_samples bigint, damaged_files int, version text,
            mark text, epoch uuid, reach bigint
        )
        WHERE id = edge_id
        """,
        [as_json(rows)],
    )
    for each in deliveries:
        if each.after:
            _flag_if_misdated(db, each)


def _position(delivery: Delivery) -> dict[str, object]:
    return {"mark": delivery.mark, "epoch": delivery.content.epoch, "reach": delivery.content.reach}


def refuse(db: Connection, edge_id: int, after: str) -> sync.OutOfStep:
    """A sender that stands still while the edge's batches move on is a second PC."""
    row = one_row(
        db,
        """
        UPDATE edges SET refused_marks = ARRAY[%(after)s::text, last_mark],
            clone_seen_at = CASE
                WHEN refused_marks[1] = %(after)s AND refused_marks[2] <> last_mark THEN now()
                ELSE clone_seen_at END
        WHERE id = %(edge)s
        RETURNING last_mark, reach, (marked_at > now() - current_for) IS TRUE AS is_live
        """,
        {"edge": edge_id, "after": after},
    )
    return sync.OutOfStep(
        error=sync.BatchRefusal.OUT_OF_STEP,
        error_description="this batch does not follow the last one from this edge",
        position=sync.Position(mark=row.last_mark, reach=row.reach, is_live=row.is_live),
    )


def _flag_if_misdated(db: Connection, delivery: Delivery) -> None:
    """The monotonic clock tells when it was truly spooled, unless the PC has rebooted since."""
    edge_id, content, sent = delivery.edge_id, delivery.content, delivery.sent
    error = content.clock.wall - (delivery.arrived - sent.since(content.clock))
    if sent.boot_id != content.clock.boot_id or abs(error) <= _MISDATED_BEYOND:
        return
    first = min([content.clock.wall, *(series.steps[0] for series in content.series)])
    db.execute(
        """
        UPDATE edges SET misdated_at = now(), misdated = misdated + tstzmultirange(tstzrange(
            least(%(first)s, (
                SELECT min(upper(period)) FROM unnest(misdated) AS period
                WHERE upper(period) > %(first)s - interval '5 minutes'
            )), %(last)s, '[]'
        ))
        WHERE id = %(edge)s
        """,
        {"edge": edge_id, "first": to_datetime(first), "last": to_datetime(content.reach)},
    )
