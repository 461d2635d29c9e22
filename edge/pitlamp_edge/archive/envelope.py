"""A signed JSON header and a body: the form of both segments and the manifest."""

import base64
import hashlib
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Generic, TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError

MAGIC = b"PLA"
VERSION = 1
READABLE = 0o644
"""The mode of an archive's files, which hold no secret."""

_PREAMBLE = struct.Struct(">3sBI")
_SIGNATURE_BYTES = 64
_LONGEST_HEADER = 2**24
_ECDSA = ec.ECDSA(hashes.SHA256())

SigningKey = ec.EllipticCurvePrivateKey


class DamagedError(PitlampError):
    pass


class Signed(BaseModel):
    archive: str
    key: str = ""
    """The signer's P-256 point: x and y, each in base64url, with a dot between."""

    @property
    def signer(self) -> str:
        """The RFC 7638 thumbprint, by which the centre knows an edge's key."""
        x, _, y = self.key.partition(".")
        jwk = f'{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}'
        return _base64url(hashlib.sha256(jwk.encode(errors="replace")).digest())


_Header = TypeVar("_Header", bound=Signed)


@dataclass(frozen=True)
class Envelope(Generic[_Header]):
    header: _Header
    signed_bytes: bytes
    signature: bytes

    @property
    def hash(self) -> str:
        return hashlib.sha256(self.signed_bytes).hexdigest()

    @property
    def front(self) -> bytes:
        """Everything before the body."""
        return self.signed_bytes + self.signature

    @property
    def is_authentic(self) -> bool:
        try:
            parts = self.header.key.split(".")
            x, y = (int.from_bytes(base64.urlsafe_b64decode(f"{part}==")) for part in parts)
            key = ec.EllipticCurvePublicNumbers(x, y, ec.SECP256R1()).public_key()
            r, s = int.from_bytes(self.signature[:32]), int.from_bytes(self.signature[32:])
            key.verify(utils.encode_dss_signature(r, s), self.signed_bytes, _ECDSA)
        except (InvalidSignature, ValueError):
            return False
        return True


def sign(header: _Header, key: SigningKey) -> Envelope[_Header]:
    point = key.public_key().public_numbers()
    public_key = ".".join(_base64url(number.to_bytes(32)) for number in (point.x, point.y))
    header = header.model_copy(update={"key": public_key})
    text = header.model_dump_json().encode()
    signed_bytes = _PREAMBLE.pack(MAGIC, VERSION, len(text)) + text
    r, s = utils.decode_dss_signature(key.sign(signed_bytes, _ECDSA))
    return Envelope(header, signed_bytes, r.to_bytes(32) + s.to_bytes(32))


def read_front(path: Path, kind: type[_Header]) -> Envelope[_Header]:
    try:
        with path.open("rb") as file:
            return front_of(file, kind)
    except OSError as error:
        raise DamagedError(f"it cannot be read: {error.strerror}") from None


def front_of(file: BinaryIO, kind: type[_Header]) -> Envelope[_Header]:
    try:
        preamble = file.read(_PREAMBLE.size)
        magic, version, length = _PREAMBLE.unpack(preamble)
        if magic != MAGIC or length > _LONGEST_HEADER:
            raise DamagedError("it does not start as an archive's files do")
        if version != VERSION:
            raise DamagedError(f"it has format version {version}; this release reads {VERSION}")
        text, signature = file.read(length), file.read(_SIGNATURE_BYTES)
        return Envelope(kind.model_validate_json(text), preamble + text, signature)
    except (ValidationError, struct.error):
        raise DamagedError("its header cannot be read") from None


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
