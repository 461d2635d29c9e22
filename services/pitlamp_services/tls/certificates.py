"""A certificate authority of the centre's own, for sites that have none."""

import socket
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address, ip_network
from secrets import token_hex
from typing import Self
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pitlamp_services.identity.neighbours import own_addresses
from pitlamp_services.settings import Settings

_AUTHORITY_LIFETIME = timedelta(days=20 * 365)
SERVER_LIFETIME = timedelta(days=800)  # Apple's devices refuse more than 825 days
_BACKDATED = timedelta(days=7)  # for tablets whose clocks are behind

_SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=True,
    encipher_only=False,
    decipher_only=False,
)


@dataclass(frozen=True)
class Authority:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def new(cls, only_for: Iterable[str] = ()) -> Self:
        """With `only_for`, it can vouch for no other host, even in a thief's hands."""
        key = ec.generate_private_key(ec.SECP256R1())
        # Some clients look an authority up by name alone, so no two may share one.
        name = _name(f"Pitlamp on {socket.gethostname():.40} {token_hex(4)}")
        draft = (
            _draft(name, name, key, _AUTHORITY_LIFETIME)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), True)
            .add_extension(_SIGNS_CERTIFICATES, True)
        )
        if permitted := [_subtree(host) for host in sorted(only_for)]:
            draft = draft.add_extension(x509.NameConstraints(permitted, None), True)
        return cls(key, draft.sign(key, hashes.SHA256()))

    @classmethod
    def from_pem(cls, key_and_certificate: bytes) -> Self:
        """Raises ValueError if either is missing."""
        key = serialization.load_pem_private_key(key_and_certificate, password=None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("the key is of another kind")
        return cls(key, x509.load_pem_x509_certificate(key_and_certificate))

    @property
    def pem(self) -> str:
        return self.certificate.public_bytes(serialization.Encoding.PEM).decode()

    @property
    def key_pem(self) -> str:
        return private_pem(self.key).decode()

    @property
    def fingerprint(self) -> str:
        return self.certificate.fingerprint(hashes.SHA256()).hex()

    @property
    def only_for(self) -> set[str]:
        return {
            str(name.value).partition("/")[0]
            for extension in self.certificate.extensions
            if isinstance(extension.value, x509.NameConstraints)
            for name in extension.value.permitted_subtrees or ()
        }

    def issue(self, hosts: Iterable[str]) -> bytes:
        """A new server key and its certificate, in PEM."""
        key = ec.generate_private_key(ec.SECP256R1())
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(_name("Pitlamp server"), self.certificate.subject, key, SERVER_LIFETIME)
            .add_extension(x509.SubjectAlternativeName(map(_general_name, sorted(hosts))), False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
            .add_extension(issuer_id, False)
            .sign(self.key, hashes.SHA256())
        )
        return private_pem(key) + certificate.public_bytes(serialization.Encoding.PEM)


def own_names(settings: Settings) -> set[str]:
    """Everything that a client may call this server."""
    host = socket.gethostname()
    public_host = urlsplit(settings.public_url or "").hostname
    return {"localhost", host, f"{host}.local", public_host or host, *own_addresses()}


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, lifetime: timedelta
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return x509.CertificateBuilder(
        issuer,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - _BACKDATED,
        now + lifetime,
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _subtree(host: str) -> x509.GeneralName:
    name = _general_name(host)
    return x509.IPAddress(ip_network(host)) if isinstance(name, x509.IPAddress) else name


def private_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
