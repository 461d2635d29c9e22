"""Gives an edge its commands. One that changes something leaves the centre only once."""

from typing import Any, NamedTuple
from uuid import UUID, uuid4

from psycopg.types.json import Jsonb

from pitlamp.commands import Command, Poll, State, as_text
from pitlamp_services.commands import consent, records
from pitlamp_services.commands.consent import Consent
from pitlamp_services.database import Connection, one_row

# A poll brings receipts for the answer before it, so what is still only sent has been lost. But an
# edge that was restored from an image would say the same of a write that it has done.
_IS_DUE = """
    expires_at > clock_timestamp()
    AND (state = 'waiting' OR state = 'sent' AND kind IN ('read_now', 'logs', 'diagnostics'))
"""
HAS_COMMANDS = f"""(
    EXISTS (SELECT FROM commands WHERE edge_id = edges.id AND {_IS_DUE}) OR EXISTS (
        SELECT FROM displays JOIN assets ON assets.id = asset_id
        WHERE edge_id = edges.id AND ends_at > now()
    )
)"""
"""Whether a call would bring the edge anything."""
_TASK_FIELDS = ("kind", "source", "asset", "point", "value")


class OpenPoll(NamedTuple):
    id: UUID
    wants_offer: bool


def edges_with_commands(db: Connection) -> set[int]:
    return {row.edge_id for row in db.execute(f"SELECT edge_id FROM commands WHERE {_IS_DUE}")}


def open_poll(db: Connection, edge_id: int, poll: Poll) -> OpenPoll:
    """It supersedes the one before, whose connection may have died without a word."""
    row = one_row(
        db,
        "INSERT INTO command_channels (edge_id, poll) VALUES (%s, %s)"
        " ON CONFLICT (edge_id) DO UPDATE SET poll = excluded.poll RETURNING poll, run",
        [edge_id, uuid4()],
    )
    if poll.offer is not None:
        db.execute(
            "UPDATE command_channels SET run = %s, offer = %s WHERE edge_id = %s",
            [poll.run, Jsonb(poll.offer.model_dump(mode="json")), edge_id],
        )
    return OpenPoll(row.poll, wants_offer=poll.offer is None and row.run != poll.run)


def hand_out(db: Connection, edge_id: int, poll_id: UUID) -> list[Command]:
    """In a transaction, which must be committed before they are sent."""
    newest = "SELECT 1 AS newest FROM command_channels WHERE edge_id = %s AND poll = %s FOR UPDATE"
    if not db.execute(newest, [edge_id, poll_id]).fetchone():
        return []
    site_id = one_row(db, "SELECT site_id FROM edges WHERE id = %s", [edge_id]).site_id
    given = consent.in_force(db, site_id, hold=True)
    due = f"SELECT * FROM commands WHERE edge_id = %s AND {_IS_DUE} ORDER BY id FOR UPDATE"

    commands = []
    for row in db.execute(due, [edge_id]).fetchall():
        if row.kind == "write" and (objection := _objection(db, row.author_id, site_id, given)):
            records.move(db, row.id, State.CANCELLED, objection)
            continue
        if row.state == State.WAITING:
            records.move(db, row.id, State.SENT)
        commands.append(_for_the_wire(db, row, given if row.kind == "write" else None))
    return commands


def _objection(db: Connection, author_id: int, site_id: int, given: Consent | None) -> str | None:
    if given is None:
        return "the customer's consent has ended"
    query = """
        SELECT 1 AS may FROM users JOIN site_assignments ON user_id = users.id
        WHERE users.id = %s AND site_id = %s AND role = 'service_engineer' AND revoked_at IS NULL
    """
    may_write = db.execute(query, [author_id, site_id]).fetchone()
    return None if may_write else "its author is no longer an engineer of this site"


def _for_the_wire(db: Connection, row: Any, within: Consent | None) -> Command:
    ends_at = min(row.expires_at, within.ends_at) if within else row.expires_at
    left = ends_at - one_row(db, "SELECT clock_timestamp() AS now").now
    task = {name: getattr(row, name) for name in _TASK_FIELDS if getattr(row, name) is not None}
    return Command(
        id=row.uuid,
        task=task,
        actor=as_text(row.author),
        reason=row.reason,
        seconds_left=max(0, left.total_seconds()),
    )
