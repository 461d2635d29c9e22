"""The one thing that listens inside the tunnels. It passes `/sync/` on, and nothing else."""

import asyncio
import logging
import re
import ssl
from collections import defaultdict

import httpx2
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from pitlamp.sync import KEEP_ALIVE_SECONDS, Problem

log = logging.getLogger(__name__)

# With no dot, percent sign or empty step, no server behind can take it for another path.
_SYNC_PATH = re.compile(rb"/sync(/[A-Za-z0-9_-]+)+")
_PASSED_IN = re.compile(rb"authorization|content-(type|length|encoding)|pitlamp-.*")
_PASSED_OUT = re.compile(r"content-(type|encoding)|retry-after|www-authenticate|pitlamp-.*")
_TIMEOUT = httpx2.Timeout(120, connect=10).as_dict()
_AN_EDGE = httpx2.Limits(max_connections=16, keepalive_expiry=KEEP_ALIVE_SECONDS)


class Forwarder:
    def __init__(self, upstream: str, trust: ssl.SSLContext) -> None:
        self._upstream = httpx2.URL(upstream)
        # A pool for each edge, so that none can take the others' connections.
        self._pools: dict[str, httpx2.AsyncHTTPTransport] = defaultdict(
            lambda: httpx2.AsyncHTTPTransport(verify=trust, limits=_AN_EDGE)
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self._answer(Request(scope, receive))
        except ClientDisconnect:
            return
        except asyncio.CancelledError:  # a long poll, when the listener closes
            response = _refusal(503, "restarting", "the VPN's forwarder is stopping")
        except (httpx2.HTTPError, httpx2.InvalidURL) as error:
            log.warning("VPN: cannot forward to %s: %r", self._upstream, error)
            response = _refusal(502, "no_upstream", "the VPN cannot reach the centre's API")
        await response(scope, receive, send)

    async def close(self) -> None:
        for pool in self._pools.values():
            await pool.aclose()

    async def _answer(self, request: Request) -> Response:
        path, query = request.scope["raw_path"], request.scope["query_string"]
        if not _SYNC_PATH.fullmatch(path):
            return _refusal(404, "not_found", "only /sync/ is served inside the VPN")

        edge = request.scope["client"][0]
        headers = [pair for pair in request.headers.raw if _PASSED_IN.fullmatch(pair[0])]
        if "transfer-encoding" in request.headers:  # two lengths could be read in two ways
            headers = [pair for pair in headers if pair[0] != b"content-length"]
        headers += [(b"x-forwarded-for", edge.encode()), (b"x-forwarded-proto", b"https")]
        answer = await self._pools[edge].handle_async_request(
            httpx2.Request(
                request.method,
                self._upstream.copy_with(raw_path=path + b"?" + query if query else path),
                headers=headers,
                content=request.stream(),
                extensions={"timeout": _TIMEOUT},
            )
        )
        try:
            body = b"".join([chunk async for chunk in answer.aiter_raw()])
        finally:
            await answer.aclose()
        kept = {name: text for name, text in answer.headers.items() if _PASSED_OUT.fullmatch(name)}
        return Response(body, answer.status_code, kept)


def _refusal(status: int, code: str, cause: str) -> Response:
    return JSONResponse(Problem(error=code, error_description=cause).model_dump(), status)
