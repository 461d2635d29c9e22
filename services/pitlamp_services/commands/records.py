"""Commands as the centre keeps them. Every change of state is dated and audited here."""

from datetime import datetime
from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.commands import Output, State
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.historian.readings import Asset
from pitlamp_services.refusals import RefusalError, found

IS_OPEN = "state IN ('waiting', 'sent', 'received')"

_TIME_TO_ANSWER = "60 seconds"
_OUTPUT_KEPT_FOR = "30 days"
_AUDITED = {
    "edge",
    "kind",
    "source",
    "asset",
    "point",
    "value",
    "reason",
    "edge_time",
    "read_back",
    "detail",
}


class Step(BaseModel):
    state: State
    time: datetime


class CommandRecord(BaseModel):
    id: int
    site_id: int
    edge_id: int
    edge: str
    kind: str = Field(description="`read_now`, `write`, `restart`, `logs` or `diagnostics`.")
    source: str | None
    asset: str | None
    point: str | None
    value: str | None
    reason: str
    author: str
    edge_time: datetime | None = Field(description="Of a write that was asked for at the site.")
    created_at: datetime
    expires_at: datetime | None
    state: State
    history: list[Step]
    detail: str
    read_back: str | None
    has_output: bool


class CommandSearch(BaseModel):
    before: RowId | None = Field(None, description="The last id of the previous page.")
    limit: Annotated[int, Field(ge=1, le=1000)] = 50


_RECORDS = """
    SELECT commands.id, site_id, edge_id, edges.name AS edge, kind, source, asset, point, value,
        reason, author, edge_time, commands.created_at, expires_at, state, history, detail,
        read_back, output IS NOT NULL AS has_output
    FROM commands JOIN edges ON edges.id = edge_id
"""


def _select(db: Connection, condition: str, *values: object) -> list[CommandRecord]:
    cursor = db.cursor(row_factory=class_row(CommandRecord))
    return cursor.execute(f"{_RECORDS} WHERE {condition}", values).fetchall()


def get(db: Connection, command_id: int) -> CommandRecord:
    return found(next(iter(_select(db, "commands.id = %s", command_id)), None), "command")


def at_site(db: Connection, site_id: int, wanted: CommandSearch) -> list[CommandRecord]:
    condition = "site_id = %s AND commands.id < %s ORDER BY commands.id DESC LIMIT %s"
    return _select(db, condition, site_id, wanted.before or 2**31, wanted.limit)


def just_ordered(db: Connection, asset: Asset) -> list[CommandRecord]:
    condition = """
        edge_id = %s AND asset = %s AND edge_time IS NULL
        AND commands.created_at > now() - interval '1 hour' ORDER BY commands.id DESC LIMIT 3
    """
    return _select(db, condition, asset.edge_id, asset.name)


def output_of(db: Connection, command_id: int) -> Output:
    row = one_row(db, "SELECT output FROM commands WHERE id = %s", [command_id])
    return Output.model_validate(row.output or {})


def move(db: Connection, command_id: int, state: State, detail: str = "") -> CommandRecord:
    """In a transaction that has locked the command, or made it."""
    db.execute(
        """
        UPDATE commands SET state = %(state)s, detail = %(detail)s, history = history
            || jsonb_build_object('state', %(state)s::text, 'time', clock_timestamp())
        WHERE id = %(id)s
        """,
        {"id": command_id, "state": state.value, "detail": detail},
    )
    command = get(db, command_id)
    facts = {name: fact for name, fact in command if fact and name in _AUDITED}
    action = "ordered" if state is State.WAITING else state
    audit.record_at_site(db, f"command.{action}", command.site_id, command=command.id, **facts)
    return command


def cancel(db: Connection, command_id: int) -> CommandRecord:
    state = one_row(db, "SELECT state FROM commands WHERE id = %s FOR UPDATE", [command_id]).state
    if state != State.WAITING:
        cause = f"only a waiting command can be cancelled, and the state of this one is {state}"
        raise RefusalError(409, "not_waiting", cause)
    return move(db, command_id, State.CANCELLED)


def close_overdue(db: Connection) -> None:
    """What has left the centre may have been done, so it never counts as expired."""
    query = f"""
        SELECT id, state FROM commands WHERE {IS_OPEN} AND now() >= expires_at
            + CASE state WHEN 'waiting' THEN interval '0' ELSE interval '{_TIME_TO_ANSWER}' END
        FOR UPDATE SKIP LOCKED
    """
    with db.transaction():
        for row in db.execute(query).fetchall():
            if row.state == State.WAITING:
                move(db, row.id, State.EXPIRED, "the edge did not fetch it in time")
            else:
                move(db, row.id, State.UNKNOWN, "the edge has not said what came of it")


def forget_old_output(db: Connection) -> None:
    db.execute(
        "UPDATE commands SET output = NULL"
        f" WHERE output IS NOT NULL AND created_at < now() - interval '{_OUTPUT_KEPT_FOR}'"
    )
