"""What both steps of signing in earn: a browser's session, or a script's credential."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from pitlamp_services.access import tokens
from pitlamp_services.access.policy import Role, Scope
from pitlamp_services.database import Connection
from pitlamp_services.refusals import RefusalError

BROWSER_LIFETIME = timedelta(hours=12)
LONGEST_SCRIPT_LIFETIME = timedelta(days=90)


@dataclass(frozen=True)
class Session:
    """Read afresh for each request, so a change to its user or device counts at once."""

    id: int
    user_id: int
    email: str
    role: Role
    organisation_id: int | None
    requires_observed_mac: bool
    device_id: int
    mac: str
    thumbprint: str
    scopes: list[str] | None
    expires_at: datetime
    is_revoked: bool
    csrf_token: str


def begin(db: Connection, device_id: int, lifetime: timedelta, scopes: list[Scope] | None) -> str:
    token = tokens.new_token("session" if scopes is None else "script")
    db.execute(
        "INSERT INTO sessions (digest, device_id, scopes, expires_at)"
        " VALUES (%s, %s, %s, now() + %s)",
        [
            tokens.digest(token),
            device_id,
            None if scopes is None else list(map(str, scopes)),
            lifetime,
        ],
    )
    return token


def find(db: Connection, token: str, *, is_script: bool) -> Session:
    row = db.execute(
        """
        SELECT sessions.id, user_id, email, role, organisation_id, requires_observed_mac,
            device_id, mac::text, thumbprint, scopes, expires_at,
            coalesce(users.revoked_at, devices.revoked_at) IS NOT NULL AS is_revoked
        FROM sessions JOIN devices ON devices.id = device_id JOIN users ON users.id = user_id
        WHERE digest = %s AND expires_at > now() AND (scopes IS NOT NULL) = %s
        """,
        [tokens.digest(token), is_script],
    ).fetchone()
    if row is None:
        raise RefusalError(401, "sign_in_required", "you are not signed in, or no longer")
    csrf_token = tokens.digest(f"csrf {token}").hex()
    return Session(**row._asdict() | {"role": Role(row.role), "csrf_token": csrf_token})


def require_live(db: Connection, session: Session) -> None:
    if session.is_revoked:
        end(db, session)  # so that it is told, and audited, once
        raise RefusalError(401, "revoked", "this device or account has been revoked")


def end(db: Connection, session: Session) -> None:
    db.execute("DELETE FROM sessions WHERE id = %s", [session.id])
