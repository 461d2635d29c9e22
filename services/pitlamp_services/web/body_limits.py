"""Refuses a request body that is too large, before it has been read."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pitlamp import batch, sync
from pitlamp_services.refusals import RefusalError

_USUAL_LIMIT = (64 * 2**10, "request_too_large")
_LIMITS = {sync.BATCHES_PATH: (batch.MAX_BYTES, sync.BatchRefusal.OVERSIZED.value)}


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        limit, code = _LIMITS.get(scope["path"], _USUAL_LIMIT)
        declared = int(Headers(scope=scope).get("content-length", 0))
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            if declared <= limit:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= limit:
                    return message
            raise RefusalError(413, code, f"the request's body is larger than {limit:,} bytes")

        await self._app(scope, receive_within_limit, send)
