"""Takes edges' batches into the inbox, or says why not."""

from collections.abc import Sequence
from typing import TypeAlias

from pitlamp.sync import Acknowledgement, BatchRefusal, OutOfStep
from pitlamp_services.database import Connection
from pitlamp_services.ingest import continuity, inbox
from pitlamp_services.ingest.delivery import Delivery
from pitlamp_services.ingest.outlook import Outlook, lock_edges
from pitlamp_services.ingest.pace import Pace
from pitlamp_services.refusals import RefusalError

MOST_WAITING_SAMPLES = 200_000
"""Of one edge. Beyond it, batches are refused until the workers have caught up."""

_WORTH_A_BATCH = 200

Outcome: TypeAlias = Acknowledgement | OutOfStep | RefusalError


def admit(
    db: Connection, deliveries: Sequence[Delivery], pace: Pace, *, may_wait: bool
) -> dict[int, Outcome]:
    """One of each edge, in one transaction. An edge that could not be locked has no outcome."""
    with db.transaction():
        outlooks = lock_edges(db, [each.edge_id for each in deliveries], may_wait)
        locked = [each for each in deliveries if each.edge_id in outlooks]
        outcomes: dict[int, Outcome] = {
            each.edge_id: objection
            for each in locked
            if (objection := _objection(db, each, outlooks[each.edge_id]))
        }
        outcomes |= inbox.add(db, [each for each in locked if each.edge_id not in outcomes])
        taken = [each for each in locked if each.edge_id not in outcomes]
        continuity.advance(db, taken)

    pace.count_the_fleet(db)
    return outcomes | {
        each.edge_id: _acknowledgement(each, outlooks[each.edge_id], pace) for each in taken
    }


def _objection(db: Connection, delivery: Delivery, outlook: Outlook) -> Outcome | None:
    if outlook.waiting_samples >= MOST_WAITING_SAMPLES:
        cause = f"{outlook.waiting_samples:,} of this edge's samples have yet to be stored"
        return RefusalError(429, BatchRefusal.BUSY, cause)
    if delivery.after and outlook.last_mark not in (delivery.after, delivery.mark):
        return continuity.refuse(db, delivery.edge_id, delivery.after)
    return None


def _acknowledgement(delivery: Delivery, outlook: Outlook, pace: Pace) -> Acknowledgement:
    content = delivery.content
    has_backlog = content.sample_count >= _WORTH_A_BATCH and bool(delivery.status.backlog)
    return Acknowledgement(
        epoch=content.epoch,
        sequence=content.sequence,
        digest=delivery.digest,
        has_orders=outlook.has_orders,
        is_watched=outlook.is_watched,
        has_commands=outlook.has_commands,
        is_behind=outlook.is_behind,
        wait_seconds=pace.seconds_for(outlook, has_backlog),
    )
