"""Step one through an OpenID Connect provider: the code flow, with PKCE, state and nonce."""

import hmac
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import httpx2
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from joserfc.errors import JoseError

from pitlamp.addresses import is_loopback
from pitlamp.errors import PitlampError
from pitlamp_services.access import tokens
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.identity import throttle, users
from pitlamp_services.identity.clients import Client
from pitlamp_services.refusals import RefusalError
from pitlamp_services.settings import Settings

FLOW_SECONDS = 600


class Flow(NamedTuple):
    state: str
    nonce: str
    code_verifier: str


class Provider:
    def __init__(self, settings: Settings, issuer: str) -> None:
        is_local = is_loopback(urlsplit(issuer).hostname or "")
        if not issuer.startswith("https://") and not is_local:
            raise PitlampError("PITLAMP_OIDC_ISSUER must start with https://")

        secret = settings.oidc_client_secret
        self._trusts_email = settings.oidc_trust_email
        self._client = OAuth().register(
            "provider",
            client_id=settings.oidc_client_id,
            client_secret=secret and secret.get_secret_value(),
            server_metadata_url=f"{issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": "openid email",
                "code_challenge_method": "S256",
                "timeout": 15,
                "trust_env": not is_local,
            },
        )

    async def begin(self, callback_url: str) -> tuple[str, Flow]:
        with _explained():
            begun = await self._client.create_authorization_url(callback_url)
        return begun["url"], Flow(begun["state"], begun["nonce"], begun["code_verifier"])

    async def claims(self, flow: Flow, code: str, callback_url: str) -> Mapping[str, Any]:
        with _explained():
            token = await self._client.fetch_access_token(
                callback_url, code=code, code_verifier=flow.code_verifier
            )
            claims: Mapping[str, Any] = await self._client.parse_id_token(token, flow.nonce)
        return claims

    def user_of(self, db: Connection, client: Client, claims: Mapping[str, Any]) -> users.User:
        """Matched by verified e-mail address the first time, and by subject from then on."""
        identity = [claims["iss"], claims["sub"]]
        email = str(claims.get("email", ""))
        is_verified = claims.get("email_verified") is True or self._trusts_email
        if is_verified and (named := users.find_by_email(db, email)):
            db.execute(
                "INSERT INTO oidc_identities VALUES (%s, %s, %s) ON CONFLICT DO NOTHING",
                [*identity, named.id],
            )

        known = db.execute(
            "SELECT user_id FROM oidc_identities WHERE issuer = %s AND subject = %s", identity
        ).fetchone()
        if known and not (user := users.get(db, known.user_id)).is_revoked:
            return user
        audit.record_as(
            db, email or claims["sub"], client.address, "sign_in.refused", None, reason="oidc"
        )
        cause = "this identity has no account here; ask your administrator for one"
        raise RefusalError(403, "no_account", cause)


def remember(db: Connection, client: Client, flow: Flow) -> None:
    throttle.count_try(db, [throttle.unfinished_flows(client.network)])
    db.execute(
        "INSERT INTO oidc_flows VALUES (%s, %s, %s, now() + make_interval(secs => %s))",
        [tokens.digest(flow.state), flow.nonce, flow.code_verifier, FLOW_SECONDS],
    )


def take_flow(db: Connection, client: Client, state: str, browsers_state: str) -> Flow:
    """A flow ends once, and only in the browser that began it."""
    if hmac.compare_digest(tokens.digest(state), tokens.digest(browsers_state)):
        row = db.execute(
            "DELETE FROM oidc_flows WHERE digest = %s AND expires_at > now()"
            " RETURNING nonce, code_verifier",
            [tokens.digest(state)],
        ).fetchone()
        if row:
            throttle.take_back(db, [throttle.unfinished_flows(client.network)])
            return Flow(state, *row)
    raise RefusalError(400, "invalid_state", "this sign-in is used or expired; start again")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except httpx2.HTTPError as error:
        cause = f"the identity provider cannot be reached ({type(error).__name__})"
        raise RefusalError(503, "provider_unavailable", cause) from None
    except (AuthlibBaseError, JoseError, KeyError, ValueError) as error:
        cause = f"the identity provider did not confirm who you are: {error}"
        raise RefusalError(403, "provider_refused", cause) from None
