"""Posts JSON to a URL that a user chose, trusting neither the URL nor its server.

http.client is given a socket that is connected already, so nothing resolves the name a second
time. It follows no redirect and knows no proxy.
"""

import http.client
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from ipaddress import ip_address
from urllib.parse import SplitResult, urlsplit

from pitlamp_services.notify.addresses import Networks, is_permitted
from pitlamp_services.notify.failure import SECONDS_TO_ANSWER, DeliveryError, connection_failure

_MOST_ADDRESSES_TRIED = 3


def post_json(
    url: str,
    content: bytes,
    headers: Mapping[str, str],
    allowed: Networks,
    seconds: float = SECONDS_TO_ANSWER,
) -> None:
    parts = urlsplit(url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    addresses = _permitted_addresses(parts.hostname or "", port, allowed)
    deadline = time.monotonic() + seconds
    try:
        with _connect(addresses, port, seconds) as link, _cut_at(deadline, link):
            link.settimeout(seconds)
            status = _exchange(link, parts, content, headers)
    except (OSError, http.client.HTTPException) as error:
        is_late = time.monotonic() >= deadline
        raise connection_failure(TimeoutError() if is_late else error) from None
    if not 200 <= status < 300:
        raise DeliveryError(f"the server answered {status}")


def _permitted_addresses(host: str, port: int, allowed: Networks) -> list[str]:
    try:
        answers = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except OSError:
        answers = []
    addresses = [str(answer[4][0]) for answer in answers]
    permitted = [each for each in addresses if is_permitted(ip_address(each), allowed)]
    if not permitted:
        # One wording for both, so that nobody learns which internal names exist.
        raise DeliveryError("the host is unknown, or in a network that is not allowed")
    return permitted[:_MOST_ADDRESSES_TRIED]


def _connect(addresses: list[str], port: int, seconds: float) -> socket.socket:
    seconds_each = seconds / len(addresses)
    for address in addresses[:-1]:
        with suppress(OSError):
            return socket.create_connection((address, port), seconds_each)
    return socket.create_connection((addresses[-1], port), seconds_each)


@contextmanager
def _cut_at(deadline: float, link: socket.socket) -> Iterator[None]:
    """A socket's own timeout starts again with each byte, so a trickle would never trip it."""

    def cut() -> None:
        with suppress(OSError):
            handle.shutdown(socket.SHUT_RDWR)

    with link.dup() as handle:  # TLS takes the original over
        timer = threading.Timer(deadline - time.monotonic(), cut)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _exchange(
    link: socket.socket, url: SplitResult, content: bytes, headers: Mapping[str, str]
) -> int:
    """The answer's status. Its body is never read."""
    if url.scheme == "https":
        link = ssl.create_default_context().wrap_socket(link, server_hostname=url.hostname)
    target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    usual = {"Host": url.netloc, "Content-Type": "application/json", "User-Agent": "Pitlamp"}
    with closing(http.client.HTTPConnection(url.netloc)) as connection:
        connection.sock = link
        connection.request("POST", target, content, {**usual, **headers})
        with connection.getresponse() as response:
            return response.status
