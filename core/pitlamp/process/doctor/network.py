"""Ports to listen on, and servers to reach."""

import errno
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

import httpx2
from cryptography import x509

from pitlamp import sync
from pitlamp.addresses import is_loopback
from pitlamp.process.doctor.findings import Finding, Findings, fault, ok

SECONDS_TO_ANSWER = 15
FIX_THE_NAME = "correct the name, or this machine's DNS settings"


@dataclass
class Answer:
    """From a centre, unless there is `trouble`."""

    trouble: Finding | None = None
    we_are_ahead: float | None = None
    certificate: x509.Certificate | None = None


def listening_port(what: str, host: str, port: int, is_ours: Callable[[], bool]) -> Findings:
    """Bound without listening, which does not hinder a server that starts at that moment."""
    place = f"{host} port {port}, for {what},"
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((host, port))
        yield ok("ports", f"{place} is free: nothing serves it yet")
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES) and is_ours():
            yield ok("ports", f"{place} is served by Pitlamp")
            return
        remedies = {
            errno.EADDRINUSE: f"choose another, or stop what `ss -ltnp sport = {port}` shows",
            errno.EACCES: "choose a port above 1023, or grant CAP_NET_BIND_SERVICE",
        }
        remedy = remedies.get(error.errno or 0, "give one of the addresses that `ip address` lists")
        yield fault("ports", f"{place} cannot be used: {error.strerror}", remedy)


def tcp_server(what: str, host: str, port: int) -> Findings:
    try:
        socket.create_connection((host, port), SECONDS_TO_ANSWER).close()
        yield ok("reachability", f"{what} at {host} port {port} takes connections")
    except (OSError, UnicodeError) as error:
        yield _unreachable(f"{what} at {host} port {port}", error)


def ask_centre(url: str, trust: ssl.SSLContext | bool) -> Answer:
    try:
        through_proxy = not is_loopback(httpx2.URL(url).host)
        with httpx2.Client(base_url=url, verify=trust, trust_env=through_proxy) as http:
            return ask_through(http)
    except (httpx2.InvalidURL, UnicodeError) as error:
        return Answer(_unreachable(url, error))


def ask_through(http: httpx2.Client) -> Answer:
    """Asks for a token without credentials: any centre refuses that alike, and records nothing."""
    answer, url, form = Answer(), str(http.base_url), {"grant_type": "none"}
    try:
        with http.stream("POST", sync.TOKEN_PATH, data=form, timeout=SECONDS_TO_ANSWER) as response:
            if tls := response.extensions["network_stream"].get_extra_info("ssl_object"):
                answer.certificate = x509.load_der_x509_certificate(tls.getpeercert(True))
            start = next(response.iter_bytes(1000), b"")
    except (httpx2.HTTPError, UnicodeError) as error:
        return Answer(_unreachable(url, error))

    if b'"unsupported_grant_type"' not in start:
        text = f"{url} answered {response.status_code}, but not as a Pitlamp centre"
        remedy = "check the URL, and any proxy or captive portal on the way"
        return Answer(fault("reachability", text, remedy))
    with suppress(ValueError):
        theirs = parsedate_to_datetime(response.headers.get("Date", ""))
        answer.we_are_ahead = time.time() - theirs.timestamp()
    return answer


def _unreachable(what: str, error: BaseException) -> Finding:
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            text = f"the certificate of {what} is not trusted: {cause.verify_message}"
            return fault("certificates", text, _to_be_trusted(cause.verify_message))
        if isinstance(cause, socket.gaierror | UnicodeError):
            return fault("reachability", f"the name of {what} is unknown", FIX_THE_NAME)
        cause = cause.__cause__ or cause.__context__
    remedy = "start it; check the address, and any firewall, VPN or proxy on the way"
    return fault("reachability", f"cannot reach {what}: {error}", remedy)


def _to_be_trusted(cause: str) -> str:
    if "mismatch" in cause:
        return "use a name that is in the certificate, or set PITLAMP_PUBLIC_URL at the centre"
    if "expired" in cause or "not yet valid" in cause:
        return "check this machine's clock; or else renew the centre's certificate"
    return "trust its authority: for an edge, give the output of `pitlamp admin ca` as ca_file"
