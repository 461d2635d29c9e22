"""Password hashes for the edge's file: `scrypt$cost$r$p$salt$key`, where N is 2 to the cost."""

import hashlib
import hmac
import re
import secrets
import unicodedata

from pitlamp.errors import PitlampError

SHORTEST, LONGEST = 12, 128

_FORM = re.compile(r"scrypt\$(1[0-7])\$([2-8])\$([1-9])\$([0-9a-f]{32})\$([0-9a-f]{64})")
_BLOCKS, _PASSES = 8, 3
_MOST_MEMORY = 2**28


def is_hash(text: str) -> bool:
    return bool(_FORM.fullmatch(text))


def hash_of(password: str, cost: int = 15) -> str:
    """The default takes 32 MB, which a small industrial PC can spare."""
    if not SHORTEST <= len(password) <= LONGEST:
        raise PitlampError(f"a password has {SHORTEST} to {LONGEST} characters")
    salt = secrets.token_hex(16)
    key = _key(password, cost, _BLOCKS, _PASSES, salt)
    return f"scrypt${cost}${_BLOCKS}${_PASSES}${salt}${key}"


def matches(password: str, password_hash: str) -> bool:
    _, cost, blocks, passes, salt, key = password_hash.split("$")
    return hmac.compare_digest(key, _key(password, int(cost), int(blocks), int(passes), salt))


def _key(password: str, cost: int, blocks: int, passes: int, salt: str) -> str:
    return hashlib.scrypt(
        unicodedata.normalize("NFC", password).encode(errors="replace"),
        salt=bytes.fromhex(salt),
        n=2**cost,
        r=blocks,
        p=passes,
        maxmem=_MOST_MEMORY,
        dklen=32,
    ).hex()
