"""All that an edge needs in order to join, as one word that survives a chat or an e-mail."""

import base64
import re
import zlib
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from pitlamp.errors import PitlampError

MAX_CHARACTERS = 2**16
_VERSION = "1"
_SHAPE = re.compile(r"pitlamp([0-9]{1,9})_(.*)")
_WRAPPING = re.compile("[\\s\"'`\u2018-\u201e\u00ad\u200b\ufeff]")


class JoinCode(BaseModel):
    url: str
    token: str = Field(repr=False)
    authority: str | None = None
    """In PEM. The whole certificate is the pin, so nothing is ever fetched unverified."""

    def encode(self) -> str:
        packed = zlib.compress(self.model_dump_json(exclude_none=True).encode(), 9)
        body = base64.urlsafe_b64encode(zlib.crc32(packed).to_bytes(4) + packed)
        return f"pitlamp{_VERSION}_{body.decode().rstrip('=')}"

    @classmethod
    def decode(cls, text: str) -> Self:
        if len(text) > MAX_CHARACTERS:
            raise PitlampError(f"a join code has {MAX_CHARACTERS:,} characters at most")
        shape = _SHAPE.fullmatch(_WRAPPING.sub("", text))
        if shape is None:
            raise PitlampError(
                f"this is not a join code, which starts with pitlamp{_VERSION}_; "
                "get one with `pitlamp admin edge add --join-code`"
            )
        if shape[1] != _VERSION:
            raise PitlampError(f"this join code is of version {shape[1]}: update Pitlamp here")
        try:
            return cls.model_validate_json(_unpack(shape[2]))
        except (ValidationError, ValueError, zlib.error):
            raise PitlampError("the join code is cut short or mistyped: copy it again") from None


def _unpack(body: str) -> bytes:
    raw = base64.urlsafe_b64decode(body + "==")
    check, packed = raw[:4], raw[4:]
    if zlib.crc32(packed).to_bytes(4) != check:
        raise ValueError
    return zlib.decompressobj().decompress(packed, 4 * MAX_CHARACTERS)
