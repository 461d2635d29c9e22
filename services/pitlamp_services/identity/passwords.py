"""Argon2id password hashes."""

import secrets
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from pitlamp_services.database import Connection
from pitlamp_services.refusals import invalid

SHORTEST = 12
LONGEST = 1024

_hasher = PasswordHasher()
_at_a_time = threading.Semaphore(2)  # each hash takes 64 MiB


def hash_of_new(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise invalid(f"a password needs {SHORTEST} to {LONGEST:,} characters")
    with _at_a_time:
        return _hasher.hash(_as_bytes(password))


def matches(password: str, stored_hash: str | None) -> bool:
    """Does the same work with no hash, so that the time taken hides whether an account exists."""
    with _at_a_time:
        decoy = _decoy()
        try:
            return _hasher.verify(stored_hash or decoy, _as_bytes(password))
        except VerificationError:
            return False


def save(db: Connection, user_id: int, new_hash: str) -> None:
    """Also ends whatever the old password had opened."""
    db.execute(
        "INSERT INTO passwords VALUES (%s, %s)"
        " ON CONFLICT (user_id) DO UPDATE SET hash = excluded.hash",
        [user_id, new_hash],
    )
    db.execute("DELETE FROM challenges WHERE user_id = %s", [user_id])
    db.execute(
        "DELETE FROM sessions WHERE device_id IN (SELECT id FROM devices WHERE user_id = %s)",
        [user_id],
    )


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_bytes())


def _as_bytes(password: str) -> bytes:
    # Keyboards differ in how they compose the same letter.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
