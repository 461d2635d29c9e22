"""What is checked before a command is accepted."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pitlamp.commands import (
    LONGEST_LIFE_SECONDS,
    Exact,
    Offer,
    State,
    Task,
    Text,
    Writable,
    Write,
    digits_of,
)
from pitlamp.model import Name
from pitlamp_services.access.scoping import ACTING_USER
from pitlamp_services.commands import consent, records
from pitlamp_services.commands.records import CommandRecord
from pitlamp_services.database import Connection, one_row
from pitlamp_services.historian.readings import Asset
from pitlamp_services.refusals import RefusalError

MOST_A_MINUTE = 60
MOST_OPEN = 20
_ORDERING_LOCK = 0x636D64


class NewCommand(BaseModel):
    model_config = ConfigDict(extra="forbid")

    expires_in: Annotated[
        int, Field(ge=1, le=LONGEST_LIFE_SECONDS, description="Seconds in which it must begin.")
    ] = 60


class NewWrite(NewCommand):
    point: Name
    value: Exact = Field(description="In the point's own unit. A string keeps every digit.")
    reason: Annotated[Text, StringConstraints(strip_whitespace=True, min_length=1)]


def offer_of(db: Connection, edge_id: int) -> Offer:
    row = db.execute("SELECT offer FROM command_channels WHERE edge_id = %s", [edge_id]).fetchone()
    return Offer.model_validate(row.offer if row else {})


def writable_points(db: Connection, asset: Asset) -> list[Writable]:
    return [each for each in offer_of(db, asset.edge_id).writable if each.asset == asset.name]


def order_write(db: Connection, asset: Asset, new: NewWrite) -> CommandRecord:
    """The edge checks its allow-list again. This look at its copy only gives a quicker no."""
    allowed = next((each for each in writable_points(db, asset) if each.point == new.point), None)
    if allowed is None:
        cause = f"the edge does not offer {new.point!r} of {asset.name} for writing"
        raise RefusalError(403, "not_allowed", cause)
    if not allowed.min <= new.value <= allowed.max:
        low, high, value = map(digits_of, (allowed.min, allowed.max, new.value))
        raise RefusalError(403, "not_allowed", f"the edge allows {low} to {high}, and not {value}")

    given = consent.in_force(db, asset.site_id, hold=True)
    if given is None:
        cause = "the customer's administrator must first consent to writes at this site"
        raise RefusalError(403, "consent_required", cause)
    task = Write(asset=asset.name, point=new.point, value=new.value)
    return order(db, asset.edge_id, task, new.expires_in, new.reason, given.ends_at)


def order(
    db: Connection,
    edge_id: int,
    task: Task,
    expires_in: int,
    reason: str = "",
    at_the_latest: datetime | None = None,
) -> CommandRecord:
    _check_pace(db, edge_id)
    fields = dict.fromkeys(("source", "asset", "point", "value")) | task.model_dump(mode="json")
    added = one_row(
        db,
        f"""
        INSERT INTO commands
            (edge_id, kind, source, asset, point, value, reason, author, author_id, expires_at)
        VALUES (%(edge)s, %(kind)s, %(source)s, %(asset)s, %(point)s, %(value)s, %(reason)s,
            current_setting('pitlamp.actor'), {ACTING_USER},
            least(now() + %(life)s * interval '1 second', %(latest)s))
        RETURNING id
        """,
        fields | {"edge": edge_id, "reason": reason, "life": expires_in, "latest": at_the_latest},
    )
    return records.move(db, added.id, State.WAITING)


def _check_pace(db: Connection, edge_id: int) -> None:
    db.execute("SELECT pg_advisory_xact_lock(%s, %s)", [_ORDERING_LOCK, edge_id])
    load = one_row(
        db,
        f"""
        SELECT count(*) FILTER (WHERE created_at > now() - interval '1 minute') AS lately,
            count(*) FILTER (WHERE {records.IS_OPEN} AND expires_at > now()) AS open
        FROM commands WHERE edge_id = %s AND edge_time IS NULL
            AND created_at > now() - interval '{LONGEST_LIFE_SECONDS} seconds'
        """,
        [edge_id],
    )
    if load.lately >= MOST_A_MINUTE:
        cause = f"an edge takes {MOST_A_MINUTE} commands a minute"
        raise RefusalError(429, "busy", cause, retry_after=60)
    if load.open >= MOST_OPEN:
        cause = f"this edge has {MOST_OPEN} unfinished commands; wait, or cancel some"
        raise RefusalError(429, "busy", cause, retry_after=10)
