"""The edge's key pair on disk. It signs archives, and proves the edge to its centres."""

from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import write_private_file
from pitlamp_edge.damaged_files import read_or_mend

KEY_FILE = "edge-key.pem"
NEXT_KEY_FILE = "edge-key.next.pem"
"""Exists while a rotation is under way."""


def load_or_make(data_dir: Path) -> ec.EllipticCurvePrivateKey:
    """The private half never leaves this folder."""
    path = data_dir / KEY_FILE
    if not path.exists():
        (data_dir / NEXT_KEY_FILE).unlink(missing_ok=True)  # it was to follow the key that is gone
        make(path)
    return read(path)


def make(path: Path) -> None:
    write_private_file(path, as_pem(ec.generate_private_key(ec.SECP256R1())))


def read(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        return read_or_mend(path, _key_in) if path.name == KEY_FILE else _key_in(path.read_bytes())
    except ValueError:
        raise PitlampError(f"{path} is damaged: remove it, and enrol with a new token") from None


def as_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _key_in(content: bytes) -> ec.EllipticCurvePrivateKey:
    try:
        key = serialization.load_pem_private_key(content, None)
    except (TypeError, UnsupportedAlgorithm) as error:
        raise ValueError(str(error)) from None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("it is another kind of key")
    return key
