"""Random secrets that are handed out once, and stored only as a digest."""

import hashlib
import secrets


def new_token(kind: str) -> str:
    """The prefix tells people, and secret scanners, what a token is for."""
    return f"{kind}_{secrets.token_urlsafe(32)}"


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
