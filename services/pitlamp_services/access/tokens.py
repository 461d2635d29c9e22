"""Random secrets that are handed out once, and stored only as a digest."""

import hashlib
import secrets

from pitlamp_services.database import Connection

_EXPIRING_TABLES = (
    "challenges",
    "edge_access_tokens",
    "links",
    "oidc_flows",
    "sessions",
    "throttles",
    "used_proofs",
)


def new_token(kind: str) -> str:
    """The prefix tells people, and secret scanners, what a token is for."""
    return f"{kind}_{secrets.token_urlsafe(32)}"


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def is_first_use(db: Connection, proof_id: str) -> bool:
    """Remembers a signed proof for longer than any is valid."""
    remembered = db.execute(
        "INSERT INTO used_proofs VALUES (%s, now() + interval '1 hour') ON CONFLICT DO NOTHING",
        [digest(proof_id)],
    )
    return remembered.rowcount == 1


def forget_expired(db: Connection) -> None:
    for table in _EXPIRING_TABLES:
        db.execute(f"DELETE FROM {table} WHERE expires_at < now()")
