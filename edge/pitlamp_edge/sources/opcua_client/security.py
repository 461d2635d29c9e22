"""Who this edge is to a server, and which servers it believes."""

import socket
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from asyncua import ua
from asyncua.crypto import security_policies as policies

from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError
from pitlamp.process.document_files import read_limited
from pitlamp_edge import opcua_certificates as certificates
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.values import plain_text

_MOST_PASSWORD_BYTES = 4096
_MODES = {
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
# The best first. Basic128Rsa15 and Basic256 rest on SHA-1, and the standard has deprecated them.
_POLICIES: list[type[policies.SecurityPolicy]] = [
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
]


class Offer(NamedTuple):
    policy: type[policies.SecurityPolicy]
    mode: ua.MessageSecurityMode
    certificate: bytes


class Identity(NamedTuple):
    uri: str
    certificate: Path
    key: Path


def identity_in(folder: Path) -> Identity:
    new_uri = f"urn:pitlamp:client:{uuid4()}"
    certificate, key = certificates.own_certificate(folder, new_uri, [socket.gethostname()])
    uri = certificates.application_uri_in(certificates.read_certificate(certificate))
    if uri is None:
        raise PitlampError(f"{certificate} names no application URI, which OPC UA needs")
    return Identity(uri, certificate, key)


def best_offer(endpoints: Sequence[ua.EndpointDescription], settings: OpcUaSettings) -> Offer:
    """In the mode of the edge's file: a server cannot talk it into a weaker one."""
    mode = _MODES[settings.security]
    for policy in _POLICIES:
        for endpoint in endpoints:
            if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (mode, policy.URI):
                try:
                    return Offer(
                        policy, mode, certificates.leaf_of(endpoint.ServerCertificate or b"")
                    )
                except ValueError:
                    raise PitlampError("the server's certificate cannot be read") from None

    names = {mode: name for name, mode in _MODES.items()}
    offered = {
        f"{names.get(each.SecurityMode)} ({str(each.SecurityPolicyUri).rpartition('#')[2]})"
        for each in endpoints
    }
    raise PitlampError(
        f"the server does not offer `security: {settings.security}` with a current policy; "
        f"it offers {plain_text(', '.join(sorted(offered)), 300) or 'nothing'}"
    )


def is_trusted(certificate: bytes, settings: OpcUaSettings, folder: Path) -> bool:
    named = settings.server_certificate
    return certificate in certificates.TrustList(folder) or (
        named is not None and certificates.read_certificate(named) == certificate
    )


def check_trust(certificate: bytes, settings: OpcUaSettings, folder: Path) -> None:
    if not is_trusted(certificate, settings, folder):
        raise PitlampError(
            "the server's certificate is not trusted. Its SHA-256 fingerprint is "
            f"{certificates.fingerprint(certificate)}. If the machine shows the same, "
            f"run `pitlamp opcua trust EDGE_FILE --source {settings.name!r}`"
        )


def password_of(settings: OpcUaSettings) -> str | None:
    if not (path := settings.password_file):
        return settings.password.get_secret_value() if settings.password else None
    content = read_limited(path, _MOST_PASSWORD_BYTES)
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        raise PitlampError(f"{path} is in an unknown code page; save it as UTF-8") from None
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) != 1 or len(content) > _MOST_PASSWORD_BYTES:
        raise PitlampError(f"{path} must hold one line: the password")
    return lines[0]
