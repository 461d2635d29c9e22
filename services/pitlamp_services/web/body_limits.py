"""Refuses a request body that is too large, before it has been read."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pitlamp import batch, commands, documents, onsite, orders, sync
from pitlamp.sheets import reading as sheets
from pitlamp_services.refusals import RefusalError

_TOO_LARGE = "request_too_large"
_LIMITS = [
    (re.compile(sync.BATCHES_PATH), batch.MAX_BYTES, sync.BatchRefusal.OVERSIZED.value),
    (re.compile(sync.CURRENT_PATH), batch.MAX_BYTES, _TOO_LARGE),
    (re.compile(r"/sync/v1/jobs/.*"), batch.MAX_BYTES, _TOO_LARGE),
    (re.compile(orders.MONITOR_PATH), 256 * 2**10, _TOO_LARGE),
    (re.compile(commands.COMMANDS_PATH), commands.LARGEST_CALL, _TOO_LARGE),
    (re.compile(onsite.ANSWER_PATH), onsite.LARGEST_ANSWER, _TOO_LARGE),
    (re.compile(r"/api/v1/maps/preview"), sheets.MAX_BYTES, _TOO_LARGE),
    (re.compile(r"/api/v1/edges/\d+/configuration"), documents.MAX_BYTES, _TOO_LARGE),
    (re.compile(".*", re.DOTALL), 64 * 2**10, _TOO_LARGE),
]


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        limit, code = next(
            (size, code) for path, size, code in _LIMITS if path.fullmatch(scope["path"])
        )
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
