"""The name and password in a client's request."""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.ua.status_codes import StatusCodes

# Not RSA 1.5, whose padding errors give secrets away.
_DECRYPTERS: dict[str, Callable[[Any, bytes], bytes]] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_LENGTH_BYTES = 4
_MOST_BYTES = 2048


def credentials_in(token: object, key: Any, nonce: bytes, *, is_private: bool) -> tuple[str, str]:
    """Unless the channel `is_private`, the password must be encrypted, for this session's nonce."""
    if not isinstance(token, ua.UserNameIdentityToken):
        raise ServiceError(StatusCodes.BadIdentityTokenRejected)
    secret = token.Password or b""
    try:
        if len(secret) > _MOST_BYTES:
            raise ValueError("it is too long")
        if token.EncryptionAlgorithm or not is_private:
            sealed = _DECRYPTERS[token.EncryptionAlgorithm or ""](key, secret)
            secret = _without_nonce(sealed, nonce)
        return token.UserName or "", secret.decode()
    except (KeyError, ValueError):
        raise ServiceError(StatusCodes.BadIdentityTokenInvalid) from None


def _without_nonce(sealed: bytes, nonce: bytes) -> bytes:
    # asyncua does not compare the nonce, so an overheard token would work again.
    content = sealed[_LENGTH_BYTES:][: int.from_bytes(sealed[:_LENGTH_BYTES], "little")]
    if not content.endswith(nonce):
        raise ValueError("it was made for another session")
    return content.removesuffix(nonce)
