"""Signatures by a device's key: compact ES256 JWTs that carry the public key in their header."""

import base64
import time
from typing import Any
from urllib.parse import unquote, urlsplit

from joserfc import jws, jwt
from joserfc.errors import JoseError

from pitlamp.sync import KEY_ALGORITHM
from pitlamp_services.access import tokens
from pitlamp_services.access.public_keys import import_public_key
from pitlamp_services.database import Connection
from pitlamp_services.refusals import RefusalError

_CLOCK_TOLERANCE_SECONDS = 300


def signer_of(proof: str, challenge: str) -> str | None:
    """The thumbprint of the key that has signed this very challenge, if any has."""
    verified = _verify(proof)
    return verified[0] if verified and verified[1].get("challenge") == challenge else None


def check_request(
    db: Connection, proof: str, thumbprint: str, token: str, method: str, path: str
) -> None:
    """A script's credential is worthless without a fresh proof for each request (RFC 9449)."""
    signer, claims = _verify(proof) or (None, {})
    token_hash = base64.urlsafe_b64encode(tokens.digest(token)).rstrip(b"=").decode()
    issued_at = claims.get("iat")

    if signer != thumbprint or claims.get("ath") != token_hash:
        cause = "is missing, or is not by the key of this credential's device"
    elif claims.get("htm") != method or _path_of(claims.get("htu")) != path:
        cause = "was made for another request"
    elif not (
        isinstance(issued_at, int) and abs(issued_at - int(time.time())) < _CLOCK_TOLERANCE_SECONDS
    ):
        cause = "is not fresh; check this computer's clock"
    elif not tokens.is_first_use(db, f"{thumbprint} {claims.get('jti')}"):
        cause = "has been used before"
    else:
        return
    raise RefusalError(401, "invalid_dpop_proof", f"the DPoP proof {cause}")


def _verify(proof: str) -> tuple[str, dict[str, Any]] | None:
    try:
        key = import_public_key(jws.extract_compact(proof.encode()).headers().get("jwk"))
        claims = jwt.decode(proof, key, algorithms=[KEY_ALGORITHM]).claims
    except (JoseError, RefusalError, AttributeError, RecursionError, TypeError, ValueError):
        return None
    return (key.thumbprint(), claims) if isinstance(claims, dict) else None


def _path_of(url: object) -> str | None:
    # Only the path is compared: a proxy may change the rest, and the token names the server.
    try:
        return unquote(urlsplit(str(url)).path)
    except ValueError:
        return None
