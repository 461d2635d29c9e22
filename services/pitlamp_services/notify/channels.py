"""The channels that users choose for themselves."""

from datetime import datetime
from typing import Annotated, Literal

from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, Field, SecretStr

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.identity.users import User, require_active
from pitlamp_services.notify import mail, webhooks
from pitlamp_services.notify.destinations import Kind, checked_destination
from pitlamp_services.refusals import RefusalError, found, invalid
from pitlamp_services.settings import Settings

MOST_CHANNELS = 10
_COUNTING_LOCK = 0x7069746E
_SHOWN = "id, kind, destination, site_id, lowest_severity, after_minutes, created_at"


class NewChannel(BaseModel):
    model_config = ConfigDict(extra="forbid")

    kind: Kind
    url: Annotated[SecretStr, Field(max_length=2000)] | None = Field(
        default=None, description="For a webhook or a chat service. It is never shown again."
    )
    site_id: RowId | None = Field(default=None, description="None for all of your sites.")
    lowest_severity: Literal["amber", "red"] = "amber"
    after_minutes: Annotated[int, Field(ge=1, le=7 * 24 * 60)] | None = Field(
        default=None, description="Send only if the alarm is still unacknowledged by then."
    )


class Channel(BaseModel):
    id: int
    kind: Kind
    destination: str = Field(description="The e-mail address, or the URL without its secrets.")
    site_id: int | None
    lowest_severity: Literal["amber", "red"]
    after_minutes: int | None
    created_at: datetime


class AddedChannel(Channel):
    signing_secret: str | None = Field(description="A webhook's. It is shown only this once.")


def of_user(db: Connection, user_id: int) -> list[Channel]:
    query = f"SELECT {_SHOWN} FROM notification_channels WHERE user_id = %s ORDER BY id"
    return db.cursor(row_factory=class_row(Channel)).execute(query, [user_id]).fetchall()


def add(db: Connection, user: User, new: NewChannel, settings: Settings) -> AddedChannel:
    require_active(user)
    url = new.url.get_secret_value() if new.url is not None else None
    destination = _destination(new.kind, url, user, settings)
    if new.site_id:
        _require_sight(db, user, new.site_id)
    _require_room(db, user)

    row = one_row(
        db,
        f"""
        INSERT INTO notification_channels (
            user_id, kind, site_id, lowest_severity, after_minutes, destination, url, signing_secret
        ) VALUES (%s, %s, %s, %s, %s, %s, %s, %s) RETURNING {_SHOWN}, signing_secret
        """,
        [
            user.id,
            str(new.kind),
            new.site_id,
            new.lowest_severity,
            new.after_minutes,
            destination,
            url,
            webhooks.new_secret() if new.kind is Kind.WEBHOOK else None,
        ],
    )
    added = AddedChannel(**row._asdict())
    _record(db, "channel.added", user, added)
    return added


def delete(db: Connection, user: User, channel_id: int) -> None:
    """What was still to be sent to it goes too."""
    query = f"DELETE FROM notification_channels WHERE id = %s AND user_id = %s RETURNING {_SHOWN}"
    cursor = db.cursor(row_factory=class_row(Channel))
    deleted = found(cursor.execute(query, [channel_id, user.id]).fetchone(), "channel")
    _record(db, "channel.deleted", user, deleted)


def _destination(kind: Kind, url: str | None, user: User, settings: Settings) -> str:
    if kind is not Kind.EMAIL:
        return checked_destination(kind, url or "", settings.notify_allowed_networks)
    if url is not None:
        raise invalid("e-mail goes to your own address, so it takes no URL")
    if not settings.smtp_host:
        raise RefusalError(409, "email_not_set_up", mail.NOT_SET_UP)
    return user.email


def _require_sight(db: Connection, user: User, site_id: int) -> None:
    query = f"SELECT 1 FROM users, sites WHERE users.id = %s AND sites.id = %s AND {MAY_SEE_SITE}"
    found(db.execute(query, [user.id, site_id]).fetchone(), "site among this user's")


def _require_room(db: Connection, user: User) -> None:
    db.execute("SELECT pg_advisory_xact_lock(%s::integer, %s::integer)", [_COUNTING_LOCK, user.id])
    if len(of_user(db, user.id)) >= MOST_CHANNELS:
        raise RefusalError(
            409, "too_many_channels", f"a user may have {MOST_CHANNELS} channels; delete one first"
        )


def _record(db: Connection, action: str, user: User, channel: Channel) -> None:
    detail = channel.model_dump(exclude={"created_at", "signing_secret"})
    audit.record(db, action, user.organisation_id, user=user.email, **detail)
