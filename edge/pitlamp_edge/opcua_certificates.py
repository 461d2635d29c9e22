"""An OPC UA application's own certificate, and the list of those that it trusts."""

import fcntl
import hashlib
import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pitlamp.errors import PitlampError
from pitlamp.process.document_files import read_limited
from pitlamp.process.private_files import make_private_folder, write_private_file

MOST_BYTES = 2**16
MOST_REJECTED = 20

# Fixed, as a box with a flat battery may believe that it is 1970 when it first starts.
_VALID_FROM = datetime(2000, 1, 1, tzinfo=UTC)
_VALID_AT_LEAST_UNTIL = datetime(2045, 1, 1, tzinfo=UTC)
_LIFETIME = timedelta(days=20 * 365)


def own_certificate(folder: Path, application_uri: str, hosts: Sequence[str]) -> tuple[Path, Path]:
    """The certificate, in DER, and its key, in PEM. Made once, since peers trust these bytes."""
    certificate, key_file = folder / "certificate.der", folder / "key.pem"
    make_private_folder(folder)
    with (folder / "certificate.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # a command and the agent may both be the first
        if not (certificate.exists() and key_file.exists()):
            key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
            certificate.unlink(missing_ok=True)
            write_private_file(
                key_file, key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
            )
            write_private_file(certificate, _self_signed(key, application_uri, hosts), 0o644)
    return certificate, key_file


def read_certificate(path: Path) -> bytes:
    """As DER, from a file in DER or PEM."""
    try:
        return leaf_of(read_limited(path, MOST_BYTES))
    except ValueError:
        raise PitlampError(f"{path} is no certificate in DER or PEM") from None


def leaf_of(content: bytes) -> bytes:
    """The first certificate, as DER: its issuers may follow it. ValueError if there is none."""
    try:
        if content.startswith(b"\x30\x82"):
            first = x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4])])
        else:
            first = x509.load_pem_x509_certificate(content)
    except x509.InvalidVersion as error:
        raise ValueError(str(error)) from None
    return first.public_bytes(Encoding.DER)


def fingerprint(certificate: bytes) -> str:
    return hashlib.sha256(certificate).hexdigest()


def application_uri_in(certificate: bytes) -> str | None:
    with suppress(x509.ExtensionNotFound, ValueError):
        extensions = x509.load_der_x509_certificate(certificate).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None


class TrustList:
    """Trusts exactly the certificates in `trusted/`, which it reads afresh each time."""

    def __init__(self, folder: Path) -> None:
        self.trusted, self.rejected = folder / "trusted", folder / "rejected"

    def __contains__(self, certificate: bytes) -> bool:
        for path in self.trusted.glob("*"):
            with suppress(PitlampError):
                if path.is_file() and read_certificate(path) == certificate:
                    return True
        return False

    def trust(self, certificate: bytes) -> Path:
        path = _keep(self.trusted, certificate)
        (self.rejected / path.name).unlink(missing_ok=True)
        return path

    def reject(self, certificate: bytes) -> Path:
        """Keeps the latest few, for a person to look at."""
        path = _keep(self.rejected, certificate)
        others = sorted(set(self.rejected.glob("*.der")) - {path}, key=lambda p: -p.stat().st_mtime)
        for old in others[MOST_REJECTED - 1 :]:
            old.unlink(missing_ok=True)
        return path


def _keep(folder: Path, certificate: bytes) -> Path:
    path = folder / f"{fingerprint(certificate)}.der"
    if not path.exists():
        make_private_folder(folder.parent)
        make_private_folder(folder)
        write_private_file(path, certificate, 0o644)
    return path


def _self_signed(key: rsa.RSAPrivateKey, application_uri: str, hosts: Sequence[str]) -> bytes:
    """With the fields that OPC 10000-6 asks of an application instance certificate."""
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, application_uri[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Pitlamp"),
        ]
    )
    other_names = [x509.UniformResourceIdentifier(application_uri), *map(_host_name, hosts)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    public = key.public_key()
    return (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(max(datetime.now(UTC) + _LIFETIME, _VALID_AT_LEAST_UNTIL))
        .add_extension(x509.SubjectAlternativeName(other_names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
        .public_bytes(Encoding.DER)
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
