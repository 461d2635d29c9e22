"""Wraps an enrolment token with where this centre is, and how to know it."""

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from pitlamp.errors import PitlampError
from pitlamp.join_code import JoinCode
from pitlamp_services.database import Connection
from pitlamp_services.settings import Settings
from pitlamp_services.tls import authorities

_MOST_AUTHORITIES = 8


def join_code(db: Connection, settings: Settings, url: str, token: str) -> str:
    authority = private_authority(db, settings) if url.startswith("https://") else None
    return JoinCode(url=url.rstrip("/"), token=token, authority=authority).encode()


def private_authority(db: Connection, settings: Settings) -> str | None:
    """Certificates only, even if the file also holds a key."""
    if settings.public_ca_file is None:
        return None if settings.tls_cert else authorities.bundle_if_in_use(db)
    try:
        certificates = x509.load_pem_x509_certificates(settings.public_ca_file.read_bytes())
    except ValueError:
        certificates = []
    if not 1 <= len(certificates) <= _MOST_AUTHORITIES:
        raise PitlampError(
            f"PITLAMP_PUBLIC_CA_FILE must hold 1 to {_MOST_AUTHORITIES} certificates in PEM"
        )
    return "".join(each.public_bytes(Encoding.PEM).decode() for each in certificates)
