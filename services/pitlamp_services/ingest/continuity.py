"""Takes a batch only if it follows the last. If not, one side was restored, or there is a clone."""

from pitlamp import sync
from pitlamp.batch import Batch, ClockReading
from pitlamp.times import SECOND, to_datetime
from pitlamp_services.database import Connection, one_row

_MISDATED_BEYOND = 120 * SECOND


def advance(db: Connection, edge_id: int, after: str, mark: str, content: Batch) -> bool:
    """In the transaction that receives the batch. False if it is out of step."""
    moved = db.execute(
        """
        UPDATE edges SET last_mark = %(mark)s, last_epoch = %(epoch)s, marked_at = now(),
            reach = greatest(reach, %(reach)s),
            refused_marks = CASE WHEN last_epoch = %(epoch)s THEN refused_marks END
        WHERE id = %(edge)s AND last_mark IN (%(after)s, %(mark)s)
        """,
        {
            "edge": edge_id,
            "after": after,
            "mark": mark,
            "epoch": content.epoch,
            "reach": content.reach,
        },
    )
    return moved.rowcount == 1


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


def flag_if_misdated(
    db: Connection, edge_id: int, content: Batch, sent: ClockReading, now: int
) -> None:
    """The monotonic clock tells when it was truly spooled, unless the PC has rebooted since."""
    error = content.clock.wall - (now - sent.since(content.clock))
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
