"""Binds an edge's own key to its place in the fleet, once, and takes it away again."""

from joserfc.jwk import ECKey
from psycopg.types.json import Jsonb

from pitlamp import sync
from pitlamp_services.access import tokens
from pitlamp_services.access.public_keys import import_public_key
from pitlamp_services.access.scoping import ACTING_USER
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.fleet.registry import installation_id
from pitlamp_services.refusals import RefusalError

TOKEN_DAYS = 7


def audience(db: Connection) -> str:
    """Names this centre in assertions. Unlike a URL, it is the same behind any proxy or VPN."""
    return f"urn:uuid:{installation_id(db)}"


def issue_token(db: Connection, edge_id: int) -> str:
    """A one-time token, which replaces any earlier one. The edge's key works until it is used."""
    token = tokens.new_token("enrol")
    db.execute(
        f"""
        INSERT INTO edge_enrolment_tokens (edge_id, digest, expires_at, issued_by)
        VALUES (%s, %s, now() + make_interval(days => %s), {ACTING_USER})
        ON CONFLICT (edge_id) DO UPDATE
        SET (digest, expires_at, issued_by, used_by) =
            (excluded.digest, excluded.expires_at, excluded.issued_by, NULL)
        """,
        [edge_id, tokens.digest(token), TOKEN_DAYS],
    )
    audit.record_at_edge(db, "edge.token_issued", edge_id)
    return token


def enrol(db: Connection, request: sync.EnrolmentRequest, address: str) -> sync.Enrolment:
    key = import_public_key(request.public_key)
    with db.transaction():
        # The key that used a token may ask again, as its first answer may have been lost.
        edge = db.execute(
            """
            UPDATE edge_enrolment_tokens SET used_by = used_by FROM edges
            WHERE edges.id = edge_id AND digest = %s
                AND (used_by = %s OR (used_by IS NULL AND expires_at > now()))
            RETURNING edges.id, client_id
            """,
            [tokens.digest(request.token), key.thumbprint()],
        ).fetchone()
        if edge is None:
            raise RefusalError(
                401,
                "invalid_enrolment_token",
                "the enrolment token is unknown, used or expired; "
                "get a new one with `pitlamp admin edge add`",
            )
        audit.act_as(db, "edge", address)
        _replace_key(db, edge.id, key)
        db.execute(
            "UPDATE edge_enrolment_tokens SET used_by = %s WHERE edge_id = %s",
            [key.thumbprint(), edge.id],
        )
    return sync.Enrolment(client_id=edge.client_id, audience=audience(db))


def revoke(db: Connection, edge_id: int) -> None:
    """Takes effect on the edge's next request. What it has delivered is kept."""
    with db.transaction():
        db.execute("DELETE FROM edge_enrolment_tokens WHERE edge_id = %s", [edge_id])
        _revoke_keys(db, edge_id)
        audit.record_at_edge(db, "edge.revoked", edge_id)


def _revoke_keys(db: Connection, edge_id: int) -> None:
    db.execute(
        "UPDATE edge_keys SET revoked_at = now() WHERE edge_id = %s AND revoked_at IS NULL",
        [edge_id],
    )


def _replace_key(db: Connection, edge_id: int, key: ECKey) -> None:
    known = db.execute(
        "SELECT edge_id, revoked_at FROM edge_keys WHERE thumbprint = %s", [key.thumbprint()]
    ).fetchone()
    if known is None:
        _revoke_keys(db, edge_id)
        db.execute(
            "INSERT INTO edge_keys (thumbprint, edge_id, public_key) VALUES (%s, %s, %s)",
            [key.thumbprint(), edge_id, Jsonb(key.as_dict(private=False))],
        )
        audit.record_at_edge(db, "edge.enrolled", edge_id)
    elif known.revoked_at or known.edge_id != edge_id:
        raise RefusalError(
            409,
            "key_not_usable",
            "this key was revoked, or is another edge's; "
            "remove edge-key.pem from the edge's data folder and start it again",
        )
