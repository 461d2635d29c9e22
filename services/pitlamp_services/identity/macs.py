"""MAC addresses as people write them."""

import re
from typing import Annotated

from pydantic import AfterValidator

_SPELLINGS = (
    re.compile(r"([0-9a-f]{12})"),
    re.compile(r"([0-9a-f]{6})[:-]([0-9a-f]{6})"),
    re.compile(r"([0-9a-f]{4})[.:-]([0-9a-f]{4})[.:-]([0-9a-f]{4})"),
    re.compile(r"[.: -]".join([r"([0-9a-f]{1,2})"] * 6)),  # macOS leaves out leading zeros
)


def normalise_mac(text: str) -> str:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip().lower()):
            octets = bytes.fromhex("".join(group.zfill(2) for group in match.groups()))
            if set(octets) in ({0}, {0xFF}):
                raise ValueError(f"{octets.hex(':')} is no device's address")
            return octets.hex(":")
    raise ValueError("a MAC address has twelve hex digits, such as 3c:22:fb:01:9a:7e")


Mac = Annotated[str, AfterValidator(normalise_mac)]
