"""The centre's keys for the tunnels, and the terms that it offers. Both are in the database."""

from datetime import UTC, datetime
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from psycopg.types.json import Jsonb
from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.vpn import Terms, new_private_key, public_key_of
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.refusals import RefusalError
from pitlamp_services.tls.certificates import private_pem
from pitlamp_services.vpn.settings import VpnSettings

# An edge's clock may say anything. The certificate is pinned, and ends by being replaced.
_ALWAYS = datetime(1950, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)


class Identity(NamedTuple):
    private_key: str
    tls_key: str
    pool: IPv4Network
    terms: Terms


def current(db: Connection, *, locked: bool = False) -> Identity:
    row = db.execute(f"SELECT * FROM vpn_centre {'FOR UPDATE' if locked else ''}").fetchone()
    if row is None:
        raise RefusalError(
            409, "no_vpn", "this centre runs no VPN: start `pitlamp vpn`, or join with --no-vpn"
        )
    return Identity(row.private_key, row.tls_key, row.pool, Terms.model_validate(row.terms))


def publish(db: Connection, settings: VpnSettings) -> None:
    """Makes the keys on first use, and keeps them from then on."""
    with db.transaction():
        db.execute("LOCK vpn_centre IN EXCLUSIVE MODE")
        old = current(db) if db.execute("SELECT FROM vpn_centre").rowcount else None
        private_key = old.private_key if old else new_private_key()
        if old and old.terms.centre_address == settings.address:
            tls_key, certificate = old.tls_key, old.terms.certificate
        else:
            tls_key, certificate = _new_certificate(settings.address)
        try:
            host, port = settings.host_and_port
            terms = Terms(
                centre_key=public_key_of(private_key),
                centre_address=settings.address,
                endpoint_host=host,
                endpoint_port=port,
                sync_port=settings.sync_port,
                certificate=certificate,
                keepalive_seconds=settings.keepalive_seconds,
            )
        except ValidationError as error:
            raise PitlampError(f"the VPN's settings: {first_problem(error)}") from None
        except UnicodeError:
            raise PitlampError("PITLAMP_VPN_ENDPOINT: this is not a host's name") from None
        _store(db, Identity(private_key, tls_key, settings.pool, terms))


def rotate(db: Connection) -> Terms:
    with db.transaction():
        old, private_key = current(db, locked=True), new_private_key()
        tls_key, certificate = _new_certificate(old.terms.centre_address)
        terms = old.terms.model_copy(
            update={"centre_key": public_key_of(private_key), "certificate": certificate}
        )
        _store(db, Identity(private_key, tls_key, old.pool, terms))
        audit.record(db, "vpn.key_rotated", None, public_key=terms.centre_key)
    return terms


def _store(db: Connection, identity: Identity) -> None:
    db.execute(
        """
        INSERT INTO vpn_centre (private_key, tls_key, pool, terms) VALUES (%s, %s, %s, %s)
        ON CONFLICT (is_the_only) DO UPDATE SET (private_key, tls_key, pool, terms) =
            (excluded.private_key, excluded.tls_key, excluded.pool, excluded.terms)
        """,
        [*identity[:3], Jsonb(identity.terms.model_dump(mode="json"))],
    )


def _new_certificate(address: IPv4Address) -> tuple[str, str]:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Pitlamp tunnel")])
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *_ALWAYS)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(address)]), False)
        .sign(key, hashes.SHA256())
    )
    return private_pem(key).decode(), certificate.public_bytes(serialization.Encoding.PEM).decode()
