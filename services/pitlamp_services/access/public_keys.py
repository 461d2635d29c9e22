"""The public keys that edges and devices present."""

from joserfc.errors import JoseError
from joserfc.jwk import ECKey

from pitlamp import sync
from pitlamp_services.refusals import RefusalError


def import_public_key(jwk: object) -> ECKey:
    is_ours = isinstance(jwk, dict) and (jwk.get("kty"), jwk.get("crv")) == ("EC", sync.KEY_CURVE)
    if isinstance(jwk, dict) and is_ours and "d" not in jwk:
        try:
            given = ECKey.import_key({part: jwk[part] for part in ("kty", "crv", "x", "y")})
            # One spelling for each key, or a revoked one could return under another thumbprint.
            return ECKey.import_key(given.as_pem(private=False))
        except (JoseError, KeyError, TypeError, ValueError):
            pass
    raise RefusalError(400, "invalid_key", f"the key must be a public {sync.KEY_CURVE} JWK")
