"""An edge hands over to a new key. The old one stays on record, for what it has signed."""

from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwk import ECKey
from psycopg.types.json import Jsonb

from pitlamp.rotation import KeyChange, change_statement
from pitlamp.sync import KEY_ALGORITHM
from pitlamp_services.access import scoping
from pitlamp_services.access.public_keys import import_public_key
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.fleet.enrolment import audience
from pitlamp_services.refusals import RefusalError

MOST_A_DAY = 20


def change(db: Connection, edge_id: int, request: KeyChange, address: str) -> None:
    """Asking again for the key that is in use changes nothing."""
    new_key = import_public_key(request.public_key)
    statement = change_statement(audience(db), new_key.thumbprint())
    with db.transaction():
        scoping.take_turn(db)  # or the new key could slip past a revocation of the edge
        old = db.execute(
            "SELECT thumbprint, public_key FROM edge_keys"
            " WHERE edge_id = %s AND revoked_at IS NULL FOR NO KEY UPDATE",
            [edge_id],
        ).fetchone()
        if old is None:
            raise RefusalError(401, "invalid_token", "this edge has been revoked")
        if old.thumbprint == new_key.thumbprint():
            return
        _check_signed(statement, request.by_old_key, ECKey.import_key(old.public_key), "old")
        _check_signed(statement, request.by_new_key, new_key, "new")
        _check_pace(db, edge_id)
        _replace(db, edge_id, old.thumbprint, new_key)

        keys = {"old": old.thumbprint, "new": new_key.thumbprint()}
        audit.act_as(db, "edge", address)
        audit.record_at_edge(db, "edge.key_rotated", edge_id, **keys)


def _replace(db: Connection, edge_id: int, old_thumbprint: str, new_key: ECKey) -> None:
    db.execute("UPDATE edge_keys SET revoked_at = now() WHERE thumbprint = %s", [old_thumbprint])
    added = db.execute(
        "INSERT INTO edge_keys (thumbprint, edge_id, public_key) VALUES (%s, %s, %s)"
        " ON CONFLICT (thumbprint) DO NOTHING",
        [new_key.thumbprint(), edge_id, Jsonb(new_key.as_dict(private=False))],
    )
    if not added.rowcount:
        raise RefusalError(409, "key_not_usable", "the new key was revoked, or is another edge's")
    # A tunnel lasts as long as the key that vouched for it, and this request may be inside one.
    db.execute(
        "UPDATE vpn_peers SET vouched_by = %s WHERE vouched_by = %s",
        [new_key.thumbprint(), old_thumbprint],
    )


def _check_signed(statement: bytes, signed: str, key: ECKey, which: str) -> None:
    try:
        if jws.deserialize_compact(signed, key, [KEY_ALGORITHM]).payload == statement:
            return
    except (JoseError, RecursionError, TypeError, ValueError):
        pass
    raise RefusalError(400, "invalid_proof", f"the change is not signed by the {which} key")


def _check_pace(db: Connection, edge_id: int) -> None:
    query = """
        SELECT count(*) AS keys FROM edge_keys
        WHERE edge_id = %s AND revoked_at > now() - interval '1 day'
    """
    if one_row(db, query, [edge_id]).keys >= MOST_A_DAY:
        cause = f"an edge may change its key {MOST_A_DAY} times a day"
        raise RefusalError(429, "too_many_requests", cause, 3600)
