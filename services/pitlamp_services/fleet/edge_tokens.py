"""Short-lived access tokens, for edges that prove their key by private_key_jwt (RFC 7523)."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any
from uuid import UUID

from authlib.oauth2.rfc6749 import InvalidClientError
from authlib.oauth2.rfc7523 import JWTBearerClientAssertion
from joserfc.jwk import ECKey

from pitlamp_services.access import tokens
from pitlamp_services.database import Connection
from pitlamp_services.fleet.enrolment import audience
from pitlamp_services.refusals import RefusalError

LIFETIME_SECONDS = 600
_LONGEST_ASSERTION_SECONDS = 300


@dataclass
class _Client:
    thumbprint: str
    public_key: dict[str, Any]

    def check_endpoint_auth_method(self, method: str, endpoint: str) -> bool:
        return True  # there is only the one


class _AssertionCheck(JWTBearerClientAssertion):  # type: ignore[misc]
    def __init__(self, db: Connection) -> None:
        super().__init__()
        self._db = db

    def find_client(self, client_id: str) -> _Client:
        row = self._db.execute(
            """
            SELECT thumbprint, public_key FROM edge_keys JOIN edges ON edges.id = edge_id
            WHERE client_id = %s AND revoked_at IS NULL
            """,
            [UUID(client_id)],
        ).fetchone()
        if row is None:
            raise InvalidClientError(description="this edge is unknown or has been revoked")
        return _Client(*row)

    def get_audiences(self) -> list[str]:
        return [audience(self._db)]

    def resolve_client_public_key(self, client: _Client) -> ECKey:
        return ECKey.import_key(client.public_key)

    def validate_jti(self, claims: Mapping[str, Any], jti: object) -> bool:
        if claims["exp"] > time.time() + _LONGEST_ASSERTION_SECONDS:
            raise InvalidClientError(
                description=f"an assertion may last {_LONGEST_ASSERTION_SECONDS} seconds at most"
            )
        return tokens.is_first_use(self._db, f"{claims['sub']} {jti}")


def grant(db: Connection, form: Mapping[str, str]) -> str:
    if form.get("grant_type") != "client_credentials":
        raise RefusalError(400, "unsupported_grant_type", "grant_type must be client_credentials")

    check = _AssertionCheck(db)
    try:
        client = check(check.find_client, SimpleNamespace(form=form))
    except InvalidClientError as error:
        raise RefusalError(401, "invalid_client", error.description or "bad signature") from None
    except (RecursionError, TypeError, ValueError):
        raise RefusalError(401, "invalid_client", "the client assertion is malformed") from None
    if client is None:
        raise RefusalError(401, "invalid_client", "a private_key_jwt client assertion is needed")

    token = tokens.new_token("edge")
    db.execute(
        "INSERT INTO edge_access_tokens VALUES (%s, %s, now() + make_interval(secs => %s))",
        [tokens.digest(token), client.thumbprint, LIFETIME_SECONDS],
    )
    return token


def holders(db: Connection, access_tokens: Sequence[str]) -> list[int | None]:
    """Each one's edge, or None if it is of no use."""
    digests = list(map(tokens.digest, access_tokens))
    query = """
        SELECT digest, edge_id FROM edge_access_tokens JOIN edge_keys USING (thumbprint)
        WHERE digest = ANY(%s) AND expires_at > now() AND revoked_at IS NULL
    """
    edge_of = dict(db.execute(query, [digests]).fetchall())
    return list(map(edge_of.get, digests))


def require(holder: int | None) -> int:
    if holder is None:
        raise RefusalError(401, "invalid_token", "the access token is unknown, expired or revoked")
    return holder
