"""A new key for evidence. A bundle carries its signer's public key, so old ones still verify."""

from typing import Any

from psycopg.types.json import Jsonb

from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.evidence.signing_key import centre_key


def rotate(db: Connection) -> str:
    """Gives the new thumbprint. Of the old key only the public half is kept."""
    old = centre_key(db)
    db.execute(
        "WITH gone AS (DELETE FROM evidence_key RETURNING created_at)"
        " INSERT INTO former_evidence_keys SELECT %s, %s, created_at FROM gone",
        [old.thumbprint(), Jsonb(old.as_dict(private=False))],
    )
    new = centre_key(db).thumbprint()
    audit.record(db, "evidence.key_rotated", None, old=old.thumbprint(), new=new)
    return new


def history(db: Connection) -> list[Any]:
    """Oldest first, so the last is the one in use."""
    query = """
        SELECT thumbprint, created_at, replaced_at FROM former_evidence_keys
        UNION ALL SELECT %s, created_at, NULL FROM evidence_key
        ORDER BY replaced_at
    """
    return db.execute(query, [centre_key(db).thumbprint()]).fetchall()
