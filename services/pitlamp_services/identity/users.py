"""Accounts, as administrators manage them."""

from typing import Annotated

import psycopg
from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pitlamp_services.access.policy import Role
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.fleet import registry
from pitlamp_services.identity import links
from pitlamp_services.refusals import RefusalError, found, invalid

Email = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True,
        to_lower=True,
        max_length=254,
        pattern=r"^\s*[^@\s\p{C}]+@[^@\s\p{C}]+\s*$",
    ),
]


class User(BaseModel):
    id: int
    email: str
    role: Role
    organisation_id: int | None
    organisation: str | None
    site_ids: list[int] = Field(description="A service engineer's sites.")
    requires_observed_mac: bool
    is_revoked: bool


class NewUser(BaseModel):
    model_config = ConfigDict(extra="forbid")

    email: Email
    role: Role
    organisation_id: RowId | None = Field(None, description="For the two customer roles.")


class UserChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    role: Role | None = None
    site_ids: Annotated[list[RowId], Field(max_length=100_000)] | None = None
    requires_observed_mac: bool | None = None


_USERS = """
    SELECT users.id, email, role, organisation_id, organisations.name AS organisation,
        ARRAY(SELECT site_id FROM site_assignments WHERE user_id = users.id ORDER BY 1) AS site_ids,
        requires_observed_mac, revoked_at IS NOT NULL AS is_revoked
    FROM users LEFT JOIN organisations ON organisations.id = organisation_id
"""


def all_users(db: Connection) -> list[User]:
    return db.cursor(row_factory=class_row(User)).execute(f"{_USERS} ORDER BY email").fetchall()


def get(db: Connection, user_id: int) -> User:
    cursor = db.cursor(row_factory=class_row(User))
    return found(cursor.execute(f"{_USERS} WHERE users.id = %s", [user_id]).fetchone(), "user")


def find_by_email(db: Connection, email: str) -> User | None:
    cursor = db.cursor(row_factory=class_row(User))
    return cursor.execute(f"{_USERS} WHERE email = %s", [email.strip().lower()]).fetchone()


def add(db: Connection, new: NewUser) -> User:
    if new.role.is_customer != (new.organisation_id is not None):
        need = "needs an" if new.role.is_customer else "belongs to no"
        raise invalid(f"a {new.role.label} {need} organisation")
    if new.organisation_id:
        found(registry.find_organisation(db, new.organisation_id), "organisation")

    try:
        added = one_row(
            db,
            "INSERT INTO users (email, role, organisation_id) VALUES (%s, %s, %s) RETURNING id",
            [new.email, str(new.role), new.organisation_id],
        )
    except psycopg.errors.UniqueViolation:
        raise RefusalError(409, "email_taken", f"{new.email} already has an account") from None
    audit.record(db, "user.added", new.organisation_id, user=new.email, role=new.role)
    return get(db, added.id)


def change(db: Connection, user: User, wanted: UserChange) -> User:
    role = wanted.role or user.role
    if role.is_customer != user.role.is_customer:
        raise invalid("a customer's user and the manufacturer's cannot become one another")
    if wanted.site_ids and role is not Role.SERVICE_ENGINEER:
        raise invalid("only a service engineer is assigned to sites")

    db.execute(
        "UPDATE users SET role = %s, requires_observed_mac = coalesce(%s, requires_observed_mac)"
        " WHERE id = %s",
        [str(role), wanted.requires_observed_mac, user.id],
    )
    if wanted.site_ids is not None or role != user.role:
        _withdraw_links(db, user)
        _assign_sites(db, user, wanted.site_ids or [])

    changed = get(db, user.id)
    before, after = user.model_dump(), changed.model_dump()
    changes = {
        key: {"from": before[key], "to": after[key]} for key in before if before[key] != after[key]
    }
    if changes:
        audit.record(db, "user.changed", user.organisation_id, user=user.email, **changes)
    return changed


def revoke(db: Connection, user: User) -> None:
    db.execute(
        "UPDATE users SET revoked_at = now() WHERE id = %s AND revoked_at IS NULL", [user.id]
    )
    db.execute(
        "UPDATE devices SET revoked_at = now() WHERE user_id = %s AND revoked_at IS NULL", [user.id]
    )
    db.execute("DELETE FROM links WHERE user_id = %s", [user.id])
    _withdraw_links(db, user)
    audit.record(db, "user.revoked", user.organisation_id, user=user.email)


def restore(db: Connection, user: User) -> None:
    """Their devices stay revoked, so they need a new enrolment."""
    db.execute("UPDATE users SET revoked_at = NULL WHERE id = %s", [user.id])
    audit.record(db, "user.restored", user.organisation_id, user=user.email)


def invite(db: Connection, user: User, device_id: int | None) -> str:
    """One link that sets the first password and, if given, enrols the first device."""
    return links.issue(
        db, user.id, links.INVITATION_LIFETIME, sets_password=True, device_id=device_id
    )


def reset_password(db: Connection, user: User) -> str:
    require_active(user)
    audit.record(db, "password.reset_offered", user.organisation_id, user=user.email)
    return links.issue(db, user.id, links.RESET_LIFETIME, sets_password=True, device_id=None)


def require_active(user: User) -> None:
    if user.is_revoked:
        raise RefusalError(
            409, "user_revoked", f"{user.email} is revoked; restore the account first"
        )


def _assign_sites(db: Connection, user: User, site_ids: list[int]) -> None:
    db.execute("DELETE FROM site_assignments WHERE user_id = %s", [user.id])
    assigned = db.execute(
        "INSERT INTO site_assignments SELECT %s, id FROM sites WHERE id = ANY(%s)",
        [user.id, site_ids],
    )
    if assigned.rowcount < len(set(site_ids)):
        raise invalid("one of those sites does not exist")


def _withdraw_links(db: Connection, user: User) -> None:
    """Links and tokens that a user has made, and may have kept, must not outlast their powers."""
    db.execute("DELETE FROM links WHERE issued_by = %s", [user.id])
    db.execute(
        "DELETE FROM edge_enrolment_tokens WHERE issued_by = %s AND used_by IS NULL", [user.id]
    )
