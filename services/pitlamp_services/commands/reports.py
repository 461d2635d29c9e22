"""Takes an edge's word on what came of commands. Hearing it again changes nothing."""

from psycopg.types.json import Jsonb

from pitlamp.commands import LocalWrite, Report, State
from pitlamp.times import to_datetime
from pitlamp_services.audit import log as audit
from pitlamp_services.commands import records
from pitlamp_services.database import Connection, one_row


def take(db: Connection, edge_id: int, address: str, reports: list[Report]) -> None:
    edge = one_row(db, "SELECT name FROM edges WHERE id = %s", [edge_id]).name
    for report in reports:
        # One transaction each: holding several commands' locks could deadlock with another call.
        with db.transaction():
            if report.local:
                # Marked, so that no name from a site can pass for a user of the portal.
                author = f"{report.local.actor} (at edge {edge})"
                audit.act_as(db, author, address)
                _add_local_write(db, edge_id, report, report.local, author)
            else:
                audit.act_as(db, f"edge {edge}", address)
            _apply(db, edge_id, report)


def _add_local_write(
    db: Connection, edge_id: int, report: Report, write: LocalWrite, author: str
) -> None:
    db.execute(
        """
        INSERT INTO commands (edge_id, uuid, kind, asset, point, value, author, edge_time, state)
        VALUES (%s, %s, 'write', %s, %s, %s, %s, %s, 'unknown') ON CONFLICT DO NOTHING
        """,
        [
            edge_id,
            report.id,
            write.asset,
            write.point,
            write.value,
            author,
            to_datetime(write.time),
        ],
    )


def _apply(db: Connection, edge_id: int, report: Report) -> None:
    """The edge's last word replaces whatever the centre had concluded without it."""
    query = (
        "SELECT id, state FROM commands"
        " WHERE edge_id = %s AND uuid = %s AND NOT is_answered FOR UPDATE"
    )
    command = db.execute(query, [edge_id, report.id]).fetchone()
    if command is None:
        return
    if report.state is State.RECEIVED:
        if command.state in (State.WAITING, State.SENT):
            records.move(db, command.id, State.RECEIVED)
        return
    output = report.output and Jsonb(report.output.model_dump(mode="json"))
    db.execute(
        "UPDATE commands SET is_answered = true, read_back = %s, output = %s WHERE id = %s",
        [report.read_back, output, command.id],
    )
    records.move(db, command.id, report.state, report.detail)
