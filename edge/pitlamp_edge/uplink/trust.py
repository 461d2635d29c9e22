"""The authorities that an uplink trusts: its `ca_file`, as the centre has since amended it."""

import hashlib
import logging
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import write_private_file
from pitlamp.rotation import TrustChanges
from pitlamp_edge.uplink.validity import Validity

log = logging.getLogger(__name__)

Certificates = dict[str, bytes]
"""In DER, by fingerprint."""


class _Amended(BaseModel):
    version: Literal[1] = 1
    given: list[str]
    """The fingerprints in `ca_file` at the time. Once it has others, it alone counts again."""
    certificates: list[str]


class Trust:
    def __init__(self, ca_file: Path, amendments: Path) -> None:
        self._ca_file = ca_file
        self._amendments = amendments
        self.on_trial: ssl.SSLContext | None = None

    def certificates(self) -> Certificates:
        given = _authorities_in(self._as_given())
        amended = self._amended(given)
        return _authorities_in(amended) if amended else given

    def context(self) -> ssl.SSLContext:
        if self.on_trial:
            return self.on_trial
        as_given = self._as_given()
        return self._amended(_authorities_in(as_given)) or as_given

    def amend(
        self, changes: TrustChanges, reaches_centre: Callable[[ssl.SSLContext], bool]
    ) -> None:
        """Nothing is removed while the centre, or a proxy before it, still relies on it."""
        trusted = self.certificates()
        try:
            trusted |= _authorities_in(_context_of(changes.add)) if changes.add else {}
        except (ssl.SSLError, TypeError, ValueError):
            raise PitlampError("the centre has sent a certificate that cannot be read") from None

        pems = {fingerprint: ssl.DER_cert_to_PEM_cert(der) for fingerprint, der in trusted.items()}
        kept = [pem for fingerprint, pem in pems.items() if fingerprint not in changes.remove]
        if changes.remove and not (kept and reaches_centre(_context_of(kept))):
            log.warning("a retired authority stays trusted: the centre is not reached without it")
            kept = list(pems.values())
        amended = _Amended(given=sorted(_authorities_in(self._as_given())), certificates=kept)
        write_private_file(self._amendments, amended.model_dump_json().encode())

    def _as_given(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._ca_file)
        except OSError as error:
            raise PitlampError(f"cannot use ca_file {self._ca_file}: {error.strerror}") from None

    def _amended(self, given: Certificates) -> ssl.SSLContext | None:
        try:
            amended = _Amended.model_validate_json(self._amendments.read_bytes())
            if amended.given == sorted(given) and amended.certificates:
                return _context_of(amended.certificates)
        except FileNotFoundError:
            pass
        except (OSError, ValidationError) as error:
            log.warning("%s cannot be used, so ca_file alone counts: %s", self._amendments, error)
        return None


class FollowingContext(ssl.SSLContext):
    """Reads the trust anew for each connection: OpenSSL cannot take an authority out again."""

    current: Callable[[], ssl.SSLContext]
    validity: Validity

    def wrap_socket(self, *arguments: Any, **named: Any) -> ssl.SSLSocket:
        return self.validity.connect(self.current(), *arguments, **named)

    def wrap_bio(self, *arguments: Any, **named: Any) -> ssl.SSLObject:
        return self.current().wrap_bio(*arguments, **named)


def following(trust: Trust | None) -> ssl.SSLContext:
    """With none, the system's authorities are trusted."""
    if trust:
        trust.context()  # a bad file is reported at the start
    context = FollowingContext(ssl.PROTOCOL_TLS_CLIENT)
    context.current = trust.context if trust else ssl.create_default_context
    context.validity = Validity()
    return context


def _context_of(certificates: list[str]) -> ssl.SSLContext:
    return ssl.create_default_context(cadata="\n".join(certificates) + "\n")


def _authorities_in(context: ssl.SSLContext) -> Certificates:
    return {hashlib.sha256(der).hexdigest(): der for der in context.get_ca_certs(binary_form=True)}
