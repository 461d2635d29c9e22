"""The key with which this centre signs bundles.

A bundle carries its signer's public key, so it still verifies after a rotation.
"""

from typing import Any

from joserfc.jwk import ECKey
from psycopg.types.json import Jsonb

from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row

_QUERY = "SELECT private_key FROM evidence_key"


def centre_key(db: Connection) -> ECKey:
    """Made on first use. It needs a connection that is not confined to a user's views."""
    if db.execute(_QUERY).fetchone() is None:
        db.execute(
            "INSERT INTO evidence_key (private_key) VALUES (%s) ON CONFLICT DO NOTHING",
            [ECKey.generate_key("P-256").as_pem(private=True).decode()],
        )
    return ECKey.import_key(one_row(db, _QUERY).private_key)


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
