"""What holds for every response: encryption off loopback, and headers that confine a browser."""

from starlette.datastructures import MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pitlamp.addresses import is_loopback

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_FOR_EDGES = {name: _HEADERS[name] for name in ("X-Content-Type-Options", "Cache-Control")}
"""The rest would be a tenth of what a thrifty edge spends."""
_ONLY_HTTPS = {"Strict-Transport-Security": "max-age=31536000"}


class SafeTransport:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        is_encrypted = scope["scheme"] == "https"

        wanted = _HEADERS | (_ONLY_HTTPS if is_encrypted else {})
        if scope["method"] == "POST" and scope["path"].startswith("/sync/"):
            wanted = _FOR_EDGES

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in wanted.items():
                    headers.setdefault(name, value)
            await send(message)

        is_local = scope["client"] is not None and is_loopback(scope["client"][0])
        is_harmless = is_local or scope["path"] in ("/healthz", "/readyz")
        app = self._app if is_encrypted or is_harmless else PlainTextResponse("Use https://", 403)
        await app(scope, receive, send_with_headers)
