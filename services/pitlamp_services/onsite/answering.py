"""The centre's side of an exchange. What a PC says is marked as its word, about its own edge."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from pitlamp.times import to_iso
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.fleet import registry
from pitlamp_services.onsite import copying, deeds, mail
from pitlamp_services.onsite.messages import Answer, Audited, Call, Deed, Item, Shelved

MOST_ITEMS_A_DAY = 20_000
MOST_WAITING = 2_000


def answer(db: Connection, edge_id: int, call: Call, address: str) -> Answer:
    with db.transaction():
        heard = "UPDATE onsite_edges SET heard_at = now() WHERE edge_id = %s"
        if not db.execute(heard, [edge_id]).rowcount:
            return Answer(version=1, is_allowed=False)

        mail.delivered(db, edge_id, call.received)
        if not call.have:
            _queue_standing_acknowledgements(db, edge_id)
        items = call.items[: _room(db, edge_id)] if call.items else []
        listener = _Listener(db, registry.get_edge(db, edge_id), address)
        received = mail.take(db, edge_id, items, listener.take)
        deeds.apply_waiting(db, edge_id)

        parts = copying.parts_for(db, edge_id)
        digests = {name: copying.digest(part) for name, part in parts.items()}
        changed = [name for name in parts if call.have.get(name) != digests[name]]
        return Answer.model_validate(
            {name: parts[name] for name in changed}
            | {
                "version": 1,
                "digests": {name: digests[name] for name in changed},
                "items": [listener.by_its_clock(item) for item in mail.unsent(db, edge_id)],
                "received": received,
                "is_full": len(items) < len(call.items),
            }
        )


def _room(db: Connection, edge_id: int) -> int:
    today = one_row(
        db,
        "SELECT count(*) AS items FROM onsite_receipts"
        " WHERE edge_id = %s AND received_at > now() - interval '1 day'",
        [edge_id],
    )
    waiting = deeds.count_waiting(db, edge_id)
    return max(0, min(MOST_ITEMS_A_DAY - int(today.items), MOST_WAITING - waiting))


def _queue_standing_acknowledgements(db: Connection, edge_id: int) -> None:
    """A new portal will raise the alarms that still hold, and should not ask for them again."""
    db.execute(
        """
        SELECT onsite_queue_acknowledgement(alarms) FROM alarms
        WHERE edge_id = %(edge)s AND cleared_at IS NULL AND acknowledged_at IS NOT NULL
            AND (SELECT count(*) FROM onsite_outbox WHERE edge_id = %(edge)s) < %(most)s
        """,
        {"edge": edge_id, "most": MOST_WAITING},
    )


@dataclass(frozen=True)
class _Listener:
    db: Connection
    edge: registry.Edge
    address: str

    @property
    def _clock_error(self) -> timedelta:
        return timedelta(seconds=self.edge.clock_error or 0)

    def take(self, body: Deed | Audited) -> None:
        if not isinstance(body, Shelved):
            body = body.model_copy(update={"by": f"{body.by[:300]} (at edge {self.edge.name})"})
        if isinstance(body, Audited):
            self._record(body)
        else:
            deed = deeds.shifted(body, -self._clock_error)
            deeds.keep(self.db, self.edge.id, deed, self._clock_error)

    def by_its_clock(self, item: Item) -> Item:
        moments = {
            key: (datetime.fromisoformat(item.body[key]) + self._clock_error).isoformat()
            for key in ("at", "until")
            if item.body.get(key)
        }
        return Item(id=item.id, body=item.body | moments)

    def _record(self, entry: Audited) -> None:
        query = "SELECT organisation_id FROM sites WHERE id = %s"
        customer = one_row(self.db, query, [self.edge.site_id]).organisation_id
        audit.record_as(
            self.db,
            entry.by,
            self.address,
            f"onsite.reported.{entry.action}",
            customer if entry.is_for_customer else None,
            site=self.edge.site,
            edge=self.edge.name,
            at=to_iso(entry.at),
            client=entry.address,
            reported=entry.detail,
        )
