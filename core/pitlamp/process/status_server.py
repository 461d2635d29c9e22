"""/healthz, /readyz and /metrics, in plain HTTP and without a password: for a private address."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pitlamp.errors import PitlampError

log = logging.getLogger(__name__)


@contextmanager
def serving_status(
    address: str, unhealthy: Callable[[], str], unready: Callable[[], str]
) -> Iterator[None]:
    host, _, port = address.rpartition(":")
    checks: dict[str, Callable[[], str]] = {
        "/healthz": unhealthy,
        "/readyz": lambda: unhealthy() or unready(),
    }

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest(), CONTENT_TYPE_LATEST)
            elif path in checks:
                trouble = checks[path]()
                self._answer(503 if trouble else 200, f"{trouble or 'ok'}\n".encode())
            else:
                self._answer(404, b"there are /healthz, /readyz and /metrics\n")

        def _answer(
            self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8"
        ) -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except (OSError, OverflowError) as error:
        raise PitlampError(f"cannot serve the status on {address}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        log.info("status and metrics on http://%s:%d", host, server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()
