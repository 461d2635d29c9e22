"""Counts each request under its route's pattern."""

import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pitlamp_services.monitoring.metrics import count_request


class Counting:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.monotonic()

        def count(status: int) -> None:
            count_request(getattr(scope.get("route"), "path", "(none)"), status, began)

        async def send_and_count(message: Message) -> None:
            if message["type"] == "http.response.start":
                count(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, send_and_count)
        except Exception:
            count(500)
            raise
