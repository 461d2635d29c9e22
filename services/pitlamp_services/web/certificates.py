"""A certificate authority of the server's own, for sites that have none."""

import socket
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp_services.identity.neighbours import own_addresses
from pitlamp_services.settings import Settings

_AUTHORITY_LIFETIME = timedelta(days=20 * 365)
_SERVER_LIFETIME = timedelta(days=800)  # Apple's devices refuse more than 825 days
_BACKDATED = timedelta(days=7)  # for tablets whose clocks are behind


class Authority:
    """Made on first use. Its key and certificate share one file, so they cannot disagree."""

    def __init__(self, data_dir: Path, only_for: Iterable[str] = ()) -> None:
        """With `only_for`, a new one can vouch for no other host, even in a thief's hands."""
        self._folder = data_dir / "tls"
        path = self._folder / "authority.pem"
        if not path.exists():
            make_private_folder(self._folder)
            write_private_file(path, _new_authority(only_for))

        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
        assert isinstance(key, ec.EllipticCurvePrivateKey)
        self._key = key
        self._certificate = x509.load_pem_x509_certificate(path.read_bytes())

    @property
    def pem(self) -> str:
        return self._certificate.public_bytes(serialization.Encoding.PEM).decode()

    @property
    def fingerprint(self) -> str:
        return self._certificate.fingerprint(hashes.SHA256()).hex(":").upper()

    @property
    def only_for(self) -> set[str]:
        return {
            str(name.value).partition("/")[0]
            for extension in self._certificate.extensions
            if isinstance(extension.value, x509.NameConstraints)
            for name in extension.value.permitted_subtrees or ()
        }

    def issue(self, hosts: Iterable[str]) -> Path:
        """A file with a new server key and its certificate."""
        key = ec.generate_private_key(ec.SECP256R1())
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        certificate = (
            _draft(_name("Pitlamp server"), self._certificate.subject, key, _SERVER_LIFETIME)
            .add_extension(x509.SubjectAlternativeName(map(_general_name, sorted(hosts))), False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
            .add_extension(issuer_id, False)
            .sign(self._key, hashes.SHA256())
        )
        path = self._folder / "server.pem"
        write_private_file(path, _bundle(key, certificate))
        return path


def own_names(settings: Settings) -> set[str]:
    """Everything that a client may call this server."""
    host = socket.gethostname()
    public_host = urlsplit(settings.public_url or "").hostname
    return {"localhost", host, f"{host}.local", public_host or host, *own_addresses()}


def _new_authority(only_for: Iterable[str] = ()) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"Pitlamp on {socket.gethostname():.40}")
    signs_certificates = x509.KeyUsage(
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
    draft = (
        _draft(name, name, key, _AUTHORITY_LIFETIME)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), True)
        .add_extension(signs_certificates, True)
    )
    if permitted := [_subtree(host) for host in sorted(only_for)]:
        draft = draft.add_extension(x509.NameConstraints(permitted, None), True)
    return _bundle(key, draft.sign(key, hashes.SHA256()))


def _subtree(host: str) -> x509.GeneralName:
    name = _general_name(host)
    return x509.IPAddress(ip_network(host)) if isinstance(name, x509.IPAddress) else name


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


def _bundle(key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> bytes:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return private + certificate.public_bytes(pem)
