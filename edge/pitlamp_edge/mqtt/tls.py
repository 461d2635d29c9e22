"""Whom the edge trusts as its broker, and how it proves itself."""

import ssl
from typing import NoReturn

from pitlamp.errors import PitlampError
from pitlamp_edge.mqtt.settings import MqttSettings


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    _check_readable(settings)
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise PitlampError(f"ca_file {settings.ca_file} holds no PEM certificate") from None

    if certificate := settings.certificate_file:
        key = settings.key_file or certificate

        def refuse_to_prompt() -> NoReturn:
            raise PitlampError(f"the key in {key} has a passphrase; store it without one")

        try:
            context.load_cert_chain(certificate, key, refuse_to_prompt)
        except OSError:
            raise PitlampError(
                f"{certificate} must hold a PEM certificate, and {key} that certificate's key"
            ) from None
    return context


def _check_readable(settings: MqttSettings) -> None:
    """OpenSSL does not say which file it missed."""
    files = {
        "ca_file": settings.ca_file,
        "certificate_file": settings.certificate_file,
        "key_file": settings.key_file,
    }
    for key, path in files.items():
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise PitlampError(f"cannot read {key} {path}: {error.strerror}") from None
