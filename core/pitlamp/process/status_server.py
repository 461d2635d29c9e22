"""/healthz, /readyz and /metrics, in plain HTTP and without a password: for a private address."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pitlamp.errors import PitlampError

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 64

_TOO_MANY = b"HTTP/1.0 503 Busy\r\n\r\n%d connections are open already\n" % MOST_CONNECTIONS


@contextmanager
def serving_status(
    address: str, unhealthy: Callable[[], str], unready: Callable[[], str]
) -> Iterator[None]:
    host, _, port = address.rpartition(":")
    checks = {"/healthz": unhealthy, "/readyz": lambda: unhealthy() or unready()}
    try:
        server = _Server(host.strip("[]"), int(port), checks)
    except (OSError, OverflowError) as error:
        raise PitlampError(f"cannot serve the status on {address}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        log.info("status and metrics on http://%s:%d", host, server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, host: str, port: int, checks: Mapping[str, Callable[[], str]]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.checks = checks
        self._open: set[socket.socket] = set()
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: object) -> bool:
        """Each connection takes a thread."""
        if len(self._open) >= MOST_CONNECTIONS:
            with suppress(OSError):
                request.send(_TOO_MANY)
            return False
        self._open.add(request)
        return True

    def shutdown_request(self, request: Any) -> None:
        self._open.discard(request)
        super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(200, generate_latest(), CONTENT_TYPE_LATEST)
        elif path in self.server.checks:
            trouble = self.server.checks[path]()
            self._answer(503 if trouble else 200, f"{trouble or 'ok'}\n".encode())
        else:
            self._answer(404, b"there are /healthz, /readyz and /metrics\n")

    def _answer(self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass
