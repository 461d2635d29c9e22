"""Every check of a centre. No server is started, and nothing is migrated."""

import ssl
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pitlamp.addresses import is_loopback
from pitlamp.errors import PitlampError
from pitlamp.process.doctor import certificates, machine, network
from pitlamp.process.doctor.findings import Findings, fault, guarded, ok
from pitlamp_services.doctor.stores import Database, examine_broker
from pitlamp_services.notify.mail import smtp_port
from pitlamp_services.settings import Settings, load_settings
from pitlamp_services.tls.server_tls import context_from

_RENEW = "replace PITLAMP_TLS_CERT and PITLAMP_TLS_KEY; a running server takes them up"


def examine(data_dir: Path | None, host: str, port: int) -> Findings:
    try:
        settings = load_settings(data_dir)
    except PitlampError as error:
        yield fault("settings", str(error), "correct it; see docs/reference/settings.md")
        return
    yield ok("settings", "the centre's settings are valid")

    if not (settings.database_url and settings.broker_url):  # or nothing is kept there
        yield from guarded("permissions", machine.data_folder(settings.data_dir))
        yield from guarded("disk", machine.disk(settings.data_dir))
    yield from machine.clock()
    database = Database(settings)
    yield from guarded("database", database.examine())
    yield from guarded("broker", examine_broker(settings))
    yield from guarded("certificates", _given_certificate(settings))
    yield from network.listening_port("the server", host, port, lambda: _is_served(host, port))
    yield from _public_url(settings, database.authorities)
    yield from _other_servers(settings)


def _given_certificate(settings: Settings) -> Findings:
    if settings.tls_cert:
        yield from machine.secret_file(settings.tls_key or settings.tls_cert)
        try:
            context_from(settings.tls_cert, settings.tls_key)
        except PitlampError as error:
            yield fault("certificates", str(error), _RENEW)
        else:
            yield from certificates.lifetime_of_file(settings.tls_cert, _RENEW)


def _is_served(host: str, port: int) -> bool:
    """Only tells Pitlamp from another program, so any certificate will do."""
    reached = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    place = f"[{reached}]:{port}" if ":" in reached else f"{reached}:{port}"
    schemes = ("http", "https") if is_loopback(host) else ("https", "http")
    return any(not network.ask_centre(f"{each}://{place}", False).trouble for each in schemes)


def _public_url(settings: Settings, authorities: list[str]) -> Findings:
    if not settings.public_url:
        return
    trust = ssl.create_default_context()
    for pem in authorities:
        trust.load_verify_locations(cadata=pem)
    if settings.tls_cert:  # its authority may be one that only the clients know
        trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        with suppress(OSError):
            trust.load_verify_locations(settings.tls_cert)

    answer = network.ask_centre(settings.public_url, trust)
    yield answer.trouble or ok("reachability", f"the centre answers at {settings.public_url}")
    if answer.certificate:
        what = f"the certificate at {settings.public_url}"
        yield from certificates.lifetime(what, answer.certificate, "renew it where TLS ends")


def _other_servers(settings: Settings) -> Findings:
    if settings.smtp_host:
        yield from network.tcp_server("the mail server", settings.smtp_host, smtp_port(settings))
    if settings.oidc_issuer:
        url = urlsplit(settings.oidc_issuer)
        port = url.port or (443 if url.scheme == "https" else 80)
        yield from network.tcp_server("the identity provider", url.hostname or "", port)
