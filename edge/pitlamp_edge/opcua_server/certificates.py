"""The server's own certificate, and its judgement of clients'."""

import logging
import socket
from datetime import UTC, datetime
from pathlib import Path

from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder
from pitlamp_edge.opcua_certificates import (
    TrustList,
    application_uri_in,
    own_certificate,
    read_certificate,
)
from pitlamp_edge.opcua_server.settings import ServerSettings

log = logging.getLogger(__name__)

_EVERY_ADDRESS = "0.0.0.0", "::"
_FEWEST_KEY_BITS = 2048


class Certificates:
    def __init__(self, folder: Path, settings: ServerSettings) -> None:
        name = socket.gethostname()
        hosts = dict.fromkeys([name, settings.host, *settings.known_as])
        uri = f"urn:{name}:pitlamp:server"
        file, key_file = own_certificate(folder, uri, [h for h in hosts if h not in _EVERY_ADDRESS])

        content = read_certificate(file)
        self.application_uri = application_uri_in(content) or uri  # it outlasts a new host name
        self.own = x509.load_der_x509_certificate(content)
        try:
            self.key = load_pem_private_key(key_file.read_bytes(), None)
        except (OSError, TypeError, ValueError):
            raise PitlampError(f"{key_file} is no readable, unencrypted key in PEM") from None
        if self.key.public_key() != self.own.public_key():
            raise PitlampError(f"{key_file} is not the key of {file}")
        self._clients = TrustList(folder)
        make_private_folder(self._clients.trusted)

    def check_client(self, content: bytes, address: str) -> None:
        if content not in self._clients:
            log.warning(
                "OPC UA server: the client at %s is not trusted; if it should be, move %s to %s",
                address,
                self._clients.reject(content),
                self._clients.trusted,
            )
            raise ServiceError(StatusCodes.BadCertificateUntrusted)

        # Its start is not checked: an edge with a flat battery may believe that it is 1970.
        certificate = x509.load_der_x509_certificate(content)
        if certificate.not_valid_after_utc < datetime.now(UTC):
            log.warning("OPC UA server: the certificate of the client at %s has expired", address)
            raise ServiceError(StatusCodes.BadCertificateTimeInvalid)
        if getattr(certificate.public_key(), "key_size", 0) < _FEWEST_KEY_BITS:
            log.warning("OPC UA server: the key of the client at %s is too short", address)
            raise ServiceError(StatusCodes.BadCertificatePolicyCheckFailed)
