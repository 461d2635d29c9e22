"""Wraps an enrolment token with where this centre is, and how to know it."""

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from pitlamp.errors import PitlampError
from pitlamp.join_code import JoinCode
from pitlamp_services.settings import Settings
from pitlamp_services.web.certificates import Authority

_MOST_AUTHORITIES = 8


def join_code(settings: Settings, url: str, token: str) -> str:
    authority = private_authority(settings) if url.startswith("https://") else None
    return JoinCode(url=url.rstrip("/"), token=token, authority=authority).encode()


def private_authority(settings: Settings) -> str | None:
    """Certificates only, even if the file also holds a key."""
    if settings.public_ca_file is None:
        has_served = (settings.data_dir / "tls" / "server.pem").exists() and not settings.tls_cert
        return Authority(settings.data_dir).pem if has_served else None
    try:
        certificates = x509.load_pem_x509_certificates(settings.public_ca_file.read_bytes())
    except ValueError:
        certificates = []
    if not 1 <= len(certificates) <= _MOST_AUTHORITIES:
        raise PitlampError(
            f"PITLAMP_PUBLIC_CA_FILE must hold 1 to {_MOST_AUTHORITIES} certificates in PEM"
        )
    return "".join(each.public_bytes(Encoding.PEM).decode() for each in certificates)
