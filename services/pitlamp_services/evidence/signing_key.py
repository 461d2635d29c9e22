"""The key with which this centre signs bundles."""

from joserfc.jwk import ECKey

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
